//! Finds policies, extractors and merge operators by the names that tables and the manifest record.

use std::sync::Arc;

use fusekv_filter::{FilterPolicy, policy_by_name};
use parking_lot::Mutex;

use crate::merge_operator::{MergeOperator, built_in_operator};
use crate::options::{KeyspaceOptions, Options};
use crate::prefix::{FixedPrefix, PrefixExtractor};

pub(crate) struct Registry {
    policies: Mutex<Vec<Arc<dyn FilterPolicy>>>,
    extractors: Mutex<Vec<Arc<dyn PrefixExtractor>>>,
    operators: Mutex<Vec<Arc<dyn MergeOperator>>>,
}

impl Registry {
    pub(crate) fn new(options: &Options) -> Self {
        let (policies, extractors) =
            (options.policies.clone().into(), options.extractors.clone().into());
        let registry =
            Self { policies, extractors, operators: options.merge_operators.clone().into() };
        registry.learn(&options.default_keyspace);
        registry
    }

    /// Returns whether `options` gave anything under a name that was unknown.
    pub(crate) fn learn(&self, options: &KeyspaceOptions) -> bool {
        let mut is_new = false;
        if let Some(policy) = &options.policy
            && self.policy(policy.name()).is_none()
        {
            is_new = true;
            self.policies.lock().push(policy.clone());
        }
        if let Some(Some(extractor)) = &options.extractor
            && self.extractor(extractor.name()).is_none()
        {
            is_new = true;
            self.extractors.lock().push(extractor.clone());
        }
        if let Some(Some(operator)) = &options.merge_operator
            && self.operator(operator.name()).is_none()
        {
            is_new = true;
            self.operators.lock().push(operator.clone());
        }
        is_new
    }

    pub(crate) fn operator(&self, name: &str) -> Option<Arc<dyn MergeOperator>> {
        let given = self.operators.lock().iter().rfind(|operator| operator.name() == name).cloned();
        given.or_else(|| built_in_operator(name))
    }

    /// A built-in policy is made once, since it keeps its scratch memory from table to table.
    pub(crate) fn policy(&self, name: &str) -> Option<Arc<dyn FilterPolicy>> {
        let mut policies = self.policies.lock();
        let known = policies.iter().rfind(|policy| policy.name() == name).cloned();
        known.or_else(|| policy_by_name(name).inspect(|policy| policies.push(policy.clone())))
    }

    pub(crate) fn extractor(&self, name: &str) -> Option<Arc<dyn PrefixExtractor>> {
        let given =
            self.extractors.lock().iter().rfind(|extractor| extractor.name() == name).cloned();
        given.or_else(|| FixedPrefix::by_name(name))
    }
}
