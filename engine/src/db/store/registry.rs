//! Finds policies and extractors by the names that tables and the manifest record.

use std::sync::Arc;

use fusekv_filter::{FilterPolicy, policy_by_name};
use parking_lot::Mutex;

use super::tree::Tree;
use crate::db::{KeyspaceOptions, Options};
use crate::error::Result;
use crate::prefix::{FixedPrefix, PrefixExtractor};
use crate::table::file::Table;

pub(crate) struct Registry {
    policies: Mutex<Vec<Arc<dyn FilterPolicy>>>,
    extractors: Mutex<Vec<Arc<dyn PrefixExtractor>>>,
}

impl Registry {
    pub(crate) fn new(options: &Options) -> Self {
        let (policies, extractors) =
            (options.policies.clone().into(), options.extractors.clone().into());
        let registry = Self { policies, extractors };
        registry.learn(&options.default_keyspace);
        registry
    }

    /// Returns whether `options` gave a policy or an extractor under a name that was unknown.
    pub(super) fn learn(&self, options: &KeyspaceOptions) -> bool {
        let mut is_news = false;
        if let Some(policy) = &options.policy
            && self.policy(policy.name()).is_none()
        {
            is_news = true;
            self.policies.lock().push(policy.clone());
        }
        if let Some(Some(extractor)) = &options.extractor
            && self.extractor(extractor.name()).is_none()
        {
            is_news = true;
            self.extractors.lock().push(extractor.clone());
        }
        is_news
    }

    /// A built-in policy is made once, since it keeps its scratch memory from table to table.
    pub(crate) fn policy(&self, name: &str) -> Option<Arc<dyn FilterPolicy>> {
        let mut policies = self.policies.lock();
        let known = policies.iter().rfind(|policy| policy.name() == name).cloned();
        known.or_else(|| policy_by_name(name).inspect(|policy| policies.push(policy.clone())))
    }

    /// Policies of one name may differ in their settings, so a keyspace's own comes first.
    pub(super) fn policy_for(&self, tree: &Tree, name: &str) -> Option<Arc<dyn FilterPolicy>> {
        let own = tree.given_policy.lock().clone();
        own.filter(|policy| policy.name() == name).or_else(|| self.policy(name))
    }

    pub(super) fn extractor_of(&self, tree: &Tree) -> Option<Arc<dyn PrefixExtractor>> {
        let name = tree.settings.lock().extractor.clone();
        self.extractor(&name?)
    }

    pub(crate) fn extractor(&self, name: &str) -> Option<Arc<dyn PrefixExtractor>> {
        let given =
            self.extractors.lock().iter().rfind(|extractor| extractor.name() == name).cloned();
        given.or_else(|| FixedPrefix::by_name(name))
    }

    /// Checks `table` with its own policy and extractor, as far as they are known.
    pub(crate) fn verify(&self, tree: &Tree, table: &Table) -> Result<()> {
        let policy =
            table.properties.filter_policy.as_deref().and_then(|name| self.policy_for(tree, name));
        let extractor =
            table.properties.prefix_extractor.as_deref().and_then(|name| self.extractor(name));
        table.verify(policy.as_deref(), extractor.as_deref())
    }
}
