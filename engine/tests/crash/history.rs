//! The oracle: which contents a store may have after a crash.
//!
//! Recovery must yield a prefix of the write order, in whole batches across keyspaces. The prefix
//! holds every synced write after power loss, and every returned write after process death. An
//! unlogged write may be there or not, key by key, until it is flushed.

use std::collections::BTreeMap;

use fusekv::Bytes;

pub(crate) type Entries = BTreeMap<Bytes, Bytes>;
/// The entries of each keyspace.
pub(crate) type Contents = BTreeMap<String, Entries>;

/// What one call does to one keyspace.
#[derive(Debug, Clone)]
pub(crate) enum Edit {
    Put(Bytes, Bytes),
    Delete(Bytes),
    DeleteRange(Bytes, Bytes),
    CreateKeyspace,
    DropKeyspace,
}

/// Edits that happen together or not at all, each with its keyspace.
pub(crate) type Change = Vec<(&'static str, Edit)>;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Crash {
    ProcessDeath,
    /// With the seed that picks what survives.
    PowerLoss(u64),
}

impl Edit {
    /// What this edit leaves under `key`, if it touches it.
    fn effect_on(&self, key: &Bytes) -> Option<Option<&Bytes>> {
        match self {
            Self::Put(put, value) => (put == key).then_some(Some(value)),
            Self::Delete(deleted) => (deleted == key).then_some(None),
            Self::DeleteRange(start, end) => (start..end).contains(&key).then_some(None),
            Self::CreateKeyspace => None,
            Self::DropKeyspace => Some(None),
        }
    }

    fn apply(&self, keyspace: &str, contents: &mut Contents) {
        match (self, contents.get_mut(keyspace)) {
            (Self::Put(key, value), Some(entries)) => {
                entries.insert(key.clone(), value.clone());
            }
            (Self::Delete(key), Some(entries)) => drop(entries.remove(key)),
            (Self::DeleteRange(..), Some(entries)) => {
                entries.retain(|key, _| self.effect_on(key).is_none());
            }
            (Self::CreateKeyspace, _) => drop(contents.entry(keyspace.into()).or_default()),
            (Self::DropKeyspace, _) => drop(contents.remove(keyspace)),
            (_, None) => panic!("the test wrote to the missing keyspace {keyspace}"),
        }
    }
}

#[derive(Debug, Clone)]
struct Step {
    keyspace: &'static str,
    edit: Edit,
    /// Logged or flushed, and so covered by the promises.
    promised: bool,
    /// The last edit of its change: a prefix may end here.
    ends_change: bool,
}

/// The write order, and how much of it is owed after each kind of crash.
#[derive(Debug, Clone)]
pub(crate) struct History {
    /// What was durable before `steps`.
    base: Contents,
    steps: Vec<Step>,
    /// How many steps must survive power loss.
    synced: usize,
    /// How many steps must survive the death of the process.
    cached: usize,
    /// How many steps have returned. Those after them are of one call, under way or failed.
    returned: usize,
    /// What reads must see: `base` and the returned steps.
    current: Contents,
}

impl History {
    pub(crate) fn starting_from(durable: Contents) -> Self {
        Self {
            current: durable.clone(),
            base: durable,
            steps: Vec::new(),
            synced: 0,
            cached: 0,
            returned: 0,
        }
    }

    pub(crate) fn current(&self) -> &Contents {
        &self.current
    }

    /// A call is about to make `change`. From now on recovery may yield it.
    pub(crate) fn begin(&mut self, change: &Change, logged: bool) {
        assert_eq!(self.returned, self.steps.len(), "one call at a time");
        let steps = change.iter().enumerate().map(|(at, (keyspace, edit))| Step {
            keyspace,
            edit: edit.clone(),
            promised: logged,
            ends_change: at + 1 == change.len(),
        });
        self.steps.extend(steps);
    }

    /// What reads would see if the call under way took effect.
    pub(crate) fn current_if_confirmed(&self) -> Contents {
        let mut contents = self.current.clone();
        for step in &self.steps[self.returned..] {
            step.edit.apply(step.keyspace, &mut contents);
        }
        contents
    }

    /// The call returned.
    pub(crate) fn confirm(&mut self) {
        for step in &self.steps[self.returned..] {
            step.edit.apply(step.keyspace, &mut self.current);
        }
        if self.steps[self.returned..].iter().any(|step| step.promised) {
            self.cached = self.steps.len();
        }
        self.returned = self.steps.len();
    }

    /// The call turned out to have had no effect.
    pub(crate) fn retract(&mut self) {
        self.steps.truncate(self.returned);
    }

    /// Every logged write that has returned is durable.
    pub(crate) fn sync(&mut self) {
        self.sync_first(self.returned);
    }

    /// The returned writes of the keyspaces that `flushed` picks are durable, logged or not.
    pub(crate) fn flush(&mut self, flushed: impl Fn(&str) -> bool) {
        let mut end = 0;
        for (at, step) in self.steps[..self.returned].iter_mut().enumerate() {
            if flushed(step.keyspace) {
                step.promised = true;
                end = at + 1;
            }
        }
        self.sync_first(end);
    }

    fn sync_first(&mut self, count: usize) {
        self.synced = self.synced.max(count);
        self.cached = self.cached.max(count);
        // Forget the order of the steps that are beyond doubt, to keep checks quick.
        let promised = self.steps[..self.synced].iter().take_while(|s| s.promised);
        let settled = promised.count();
        for step in self.steps.drain(..settled) {
            step.edit.apply(step.keyspace, &mut self.base);
        }
        self.synced -= settled;
        self.cached -= settled;
        self.returned -= settled;
    }

    /// The page cache lost unsynced bytes, so process death now costs as much as power loss.
    pub(crate) fn lose_cache(&mut self) {
        self.cached = self.synced;
    }

    /// Whether recovery from `crash` may yield `found`, and if not, how it differs.
    pub(crate) fn admits(&self, crash: Crash, found: &Contents) -> Result<(), String> {
        let owed = match crash {
            Crash::ProcessDeath => self.cached,
            Crash::PowerLoss(_) => self.synced,
        };
        let mut expected = self.base.clone();
        let mut complaints = Vec::new();
        for kept in 0..=self.steps.len() {
            let last = self.steps[..kept].last();
            if let Some(step) = last.filter(|step| step.promised) {
                step.edit.apply(step.keyspace, &mut expected);
            }
            if kept >= owed && last.is_none_or(|step| step.ends_change || !step.promised) {
                let excused = |keyspace: &str, key: &_, value: Option<&_>| {
                    self.unlogged_write_explains(kept, keyspace, key, value)
                };
                match first_difference(&expected, found, excused) {
                    None => return Ok(()),
                    Some(difference) => complaints.push((kept, difference)),
                }
            }
        }
        complaints.dedup_by(|later, earlier| later.1 == earlier.1);
        Err(format!(
            "after {crash:?} the store holds no prefix of {owed} to {} edits. By length: {complaints:#?}",
            self.steps.len()
        ))
    }

    /// Whether an unlogged write left `value` under `key`, and none of the first `kept` steps
    /// that are promised came after it.
    fn unlogged_write_explains(
        &self,
        kept: usize,
        keyspace: &str,
        key: &Bytes,
        value: Option<&Bytes>,
    ) -> bool {
        for (at, step) in self.steps.iter().enumerate().rev() {
            match step.edit.effect_on(key) {
                _ if step.keyspace != keyspace => {}
                Some(_) if step.promised && at < kept => return false,
                Some(left) if !step.promised && left == value => return true,
                _ => {}
            }
        }
        false
    }
}

/// Describes the first way in which `found` is not `expected`, unless `excused` accepts it.
fn first_difference(
    expected: &Contents,
    found: &Contents,
    excused: impl Fn(&str, &Bytes, Option<&Bytes>) -> bool,
) -> Option<String> {
    if !expected.keys().eq(found.keys()) {
        let (found, expected) = (found.keys(), expected.keys());
        return Some(format!("keyspaces are {found:?}, not {expected:?}"));
    }
    let pairs = expected.iter().zip(found.values());
    let mut unequal = pairs.filter(|((_, expected), found)| expected != found);
    unequal.find_map(|((name, expected), found)| {
        let mut keys = expected.keys().chain(found.keys());
        let key = keys.find(|&key| {
            expected.get(key) != found.get(key) && !excused(name, key, found.get(key))
        })?;
        let [key, found, expected] = [Some(key), found.get(key), expected.get(key)]
            .map(|bytes| bytes.map(|bytes| bytes.slice(..bytes.len().min(16))));
        Some(format!("{name}[{key:?}] is {found:?}, not {expected:?}"))
    })
}

/// Like `assert_eq`, with a message that is short enough to read.
#[track_caller]
pub(crate) fn assert_same(found: &Contents, expected: &Contents, what: &str) {
    if let Some(difference) = first_difference(expected, found, |_, _, _| false) {
        panic!("{what}: {difference}");
    }
}
