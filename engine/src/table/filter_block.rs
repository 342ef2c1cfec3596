//! A table's filter: feeding the policy's builder, and opening what it made.
//!
//! The policy and the extractor may be a user's. If either fails or panics, the table has no
//! filter. That costs reads, but loses no key.

use std::sync::Arc;

use fusekv_filter::{Filter, FilterBuilder, FilterPolicy, HashedKey};

use super::file::Table;
use super::format::check_block;
use super::options::TableOptions;
use super::properties::TableProperties;
use crate::error::{Error, Result, catch_panic};
use crate::prefix::{FilterKeys, PrefixExtractor, RuleCheck};
use crate::read_counts::Cause;

/// Whether a table's filter is in use. In every state but the first, it answers "maybe".
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum FilterState {
    /// It is in memory.
    Loaded,
    /// The table has none: its policy declined to build one, or was not known to the writer.
    /// A scan filter may yet be built.
    #[default]
    NotBuilt,
    /// The table has none, because the builder failed.
    BuildFailed,
    /// The budget has no room for it, or reading it failed and will be tried again.
    Unloaded,
    /// No policy of its name is registered, or its bytes are in a newer format.
    UnknownPolicy,
    /// Its block fails the checksum or does not parse. Compacting the table rebuilds it.
    Damaged,
}

impl FilterState {
    /// The state of a table's filter before anything tries to load it.
    pub(crate) fn before_loading(properties: &TableProperties) -> Self {
        match properties.filter_policy {
            Some(_) => Self::Unloaded,
            None if properties.filter_failed => Self::BuildFailed,
            None => Self::NotBuilt,
        }
    }

    /// The state that an error from [`read_filter`] leaves a filter in.
    pub(crate) fn after(error: &Error) -> Self {
        match error {
            Error::NewerFormat { .. } => Self::UnknownPolicy,
            Error::Corruption { .. } => Self::Damaged,
            _ => Self::Unloaded,
        }
    }
}

/// Which questions a table's filter can answer.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct FilterScope {
    pub(crate) whole_keys: bool,
    pub(crate) prefixes: bool,
    /// Whether a scan may ask for its [`prefix_of_range`](crate::prefix::prefix_of_range).
    pub(crate) scans: bool,
}

impl FilterScope {
    /// Prefixes count only if the reader's extractor is the one that the writer used.
    pub(crate) fn new(table: &TableProperties, extractor: Option<&dyn PrefixExtractor>) -> Self {
        let is_same =
            |ours: &dyn PrefixExtractor| table.prefix_extractor.as_deref() == Some(ours.name());
        let extractor =
            extractor.filter(|&ours| table.filter_holds.has_prefixes() && is_same(ours));
        // An older writer did not check the rule. Its first and last keys are at hand to try.
        let keeps_rule = |extractor| {
            let keys = [&table.smallest_key[..], &table.largest_key];
            table.keeps_prefix_rule.unwrap_or_else(|| RuleCheck::passes(extractor, keys))
        };
        Self {
            whole_keys: table.filter_holds.has_whole_keys(),
            prefixes: extractor.is_some(),
            scans: extractor.is_some_and(keeps_rule),
        }
    }
}

/// Reads the filter at its stored width.
pub(crate) fn read_filter(table: &Table, policy: &dyn FilterPolicy) -> Result<Box<dyn Filter>> {
    let handle = table.properties.filter;
    let mut bytes = table.read(handle, Cause::FilterLoad)?;
    let len = check_block(&bytes, &table.path, table.footer.salt, handle.offset)?.0.len();
    bytes.truncate(len);
    let damaged = |reason: String| Error::corruption(&table.path, handle.offset, reason);
    match catch_panic(|| policy.open(bytes)) {
        Ok(Ok(filter)) => Ok(filter),
        Ok(Err(fusekv_filter::FilterError::UnsupportedVersion(version))) => {
            Err(Error::NewerFormat { path: table.path.clone(), version })
        }
        Ok(Err(error)) => Err(damaged(error.to_string())),
        Err(_) => Err(damaged("the policy panicked on the filter".to_owned())),
    }
}

/// Asks a filter that may be a user's. A panic means "maybe".
#[inline]
pub(crate) fn may_contain(filter: &dyn Filter, key: HashedKey<'_>) -> bool {
    catch_panic(|| filter.may_contain(key)).unwrap_or(true)
}

/// Asks a policy that may be a user's. A panic means "no".
pub(crate) fn can_narrow(policy: &dyn FilterPolicy) -> bool {
    catch_panic(|| policy.can_narrow()).unwrap_or(false)
}

pub(super) struct FilterBlockBuilder {
    builder: Option<Box<dyn FilterBuilder>>,
    policy_name: String,
    extractor: Option<Arc<dyn PrefixExtractor>>,
    holds: FilterKeys,
    last_prefix: Option<Vec<u8>>,
    rule: Option<RuleCheck>,
    keys: u64,
    failure: Option<String>,
}

impl FilterBlockBuilder {
    pub(super) fn new(options: &TableOptions) -> Self {
        let extractor = options.extractor.clone().filter(|_| options.filter_keys.has_prefixes());
        let started = catch_panic(|| options.policy.builder(&options.context));
        Self {
            failure: started.as_ref().err().map(Error::to_string),
            builder: started.ok().flatten(),
            policy_name: options.policy.name().to_owned(),
            holds: if extractor.is_some() { options.filter_keys } else { FilterKeys::Whole },
            rule: extractor.as_deref().and_then(RuleCheck::new),
            extractor,
            last_prefix: None,
            keys: 0,
        }
    }

    pub(super) fn keys(&self) -> u64 {
        self.keys
    }

    /// Takes each distinct key once, in order.
    #[inline]
    pub(super) fn add(&mut self, key: &[u8]) {
        let Some(builder) = &mut self.builder else { return };
        let added = catch_panic(|| {
            if let (Some(rule), Some(extractor)) = (&mut self.rule, &self.extractor) {
                rule.add(&**extractor, key);
            }
            let mut is_in_filter = false;
            if self.holds.has_whole_keys() {
                builder.add(HashedKey::new(key));
                self.keys += 1;
                is_in_filter = true;
            }
            if let Some(len) =
                self.extractor.as_ref().and_then(|extractor| extractor.prefix_len(key))
                && let Some(prefix) = key.get(..len)
                && self.last_prefix.as_deref() != Some(prefix)
            {
                prefix.clone_into(self.last_prefix.get_or_insert_default());
                if !(is_in_filter && len == key.len()) {
                    builder.add(HashedKey::new(prefix));
                    self.keys += 1;
                }
            }
        });
        if let Err(error) = added {
            (self.builder, self.failure) = (None, Some(error.to_string()));
        }
    }

    /// Returns the bytes to store, if any, and describes them in `properties`.
    pub(super) fn finish(&mut self, properties: &mut TableProperties) -> Option<Vec<u8>> {
        match self.builder.take().map(|builder| catch_panic(|| builder.finish())) {
            Some(Ok(Ok(bytes))) => {
                properties.filter_policy = Some(self.policy_name.clone());
                properties.prefix_extractor =
                    self.extractor.as_ref().map(|used| used.name().to_owned());
                properties.keeps_prefix_rule = self.rule.as_ref().map(RuleCheck::holds);
                properties.filter_holds = self.holds;
                properties.filter_keys = self.keys;
                properties.filter_bytes = bytes.len() as u64;
                return Some(bytes);
            }
            Some(Ok(Err(error))) => self.failure = Some(error.to_string()),
            Some(Err(error)) => self.failure = Some(error.to_string()),
            None => {}
        }
        if let Some(failure) = &self.failure {
            tracing::warn!(
                policy = self.policy_name,
                failure,
                "writing a table without its filter"
            );
            properties.filter_failed = true;
        }
        None
    }
}
