//! The oracle: which contents a store may have after a crash.
//!
//! Recovery must yield a prefix of the write order, in whole batches across keyspaces. The prefix
//! holds every synced write after power loss, and every returned write after process death. Of its
//! unlogged writes, each keyspace keeps those up to some batch, and under atomic flushes all keep
//! those up to the same.

use std::collections::BTreeMap;

use fusekv::Bytes;

use crate::clock::{is_alive, now};

pub(crate) type Entries = BTreeMap<Bytes, Bytes>;
/// The entries of each keyspace.
pub(crate) type Contents = BTreeMap<String, Entries>;

/// What one call does to one keyspace.
#[derive(Debug, Clone)]
pub(crate) enum Edit {
    /// The value says if and when it expires.
    Put(Bytes, Bytes),
    /// Appends, at this time.
    Merge(Bytes, Bytes, u64),
    Delete(Bytes),
    DeleteRange(Bytes, Bytes),
    DeleteFrom(Bytes),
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
    /// What this edit leaves under `key`, which held `old`.
    fn effect_on(&self, key: &Bytes, old: Option<Bytes>) -> Option<Bytes> {
        match self {
            Self::Put(put, value) if put == key => Some(value.clone()),
            Self::Merge(merged, operand, time) if merged == key => {
                let base = old.filter(|old| is_alive(old, *time)).unwrap_or_default();
                Some([base, operand.clone()].concat().into())
            }
            Self::Delete(deleted) if deleted == key => None,
            Self::DeleteRange(start, end) if (start..end).contains(&key) => None,
            Self::DeleteFrom(start) if key >= start => None,
            Self::DropKeyspace => None,
            _ => old,
        }
    }

    fn apply(&self, keyspace: &str, contents: &mut Contents) {
        match (self, contents.get_mut(keyspace)) {
            (Self::CreateKeyspace, _) => drop(contents.entry(keyspace.into()).or_default()),
            (Self::DropKeyspace, _) => drop(contents.remove(keyspace)),
            (_, None) => panic!("the test wrote to the missing keyspace {keyspace}"),
            (Self::Put(key, _) | Self::Merge(key, ..) | Self::Delete(key), Some(entries)) => {
                let new = self.effect_on(key, entries.remove(key));
                entries.extend(new.map(|value| (key.clone(), value)));
            }
            (_, Some(entries)) => {
                entries.retain(|key, _| self.effect_on(key, Some(Bytes::new())).is_some());
            }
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
    is_atomic: bool,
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
            is_atomic: false,
        }
    }

    pub(crate) fn with_atomic_flushes(self, is_atomic: bool) -> Self {
        Self { is_atomic, ..self }
    }

    /// The clock has moved on.
    pub(crate) fn expire(&mut self) {
        self.current.values_mut().for_each(|it| it.retain(|_, value| is_alive(value, now())));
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
            if kept >= owed && last.is_none_or(|step| step.ends_change) {
                match first_difference(&expected, found) {
                    None => return Ok(()),
                    Some(_) if self.unlogged_writes_explain(kept, &expected, found) => {
                        return Ok(());
                    }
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

    /// Whether `found` is what the first `kept` steps leave with some of their unlogged writes.
    /// Without any, they leave `logged`.
    fn unlogged_writes_explain(&self, kept: usize, logged: &Contents, found: &Contents) -> bool {
        let steps = &self.steps[..kept];
        let mut cuts = (1..=kept).filter(|&cut| steps[cut - 1].ends_change);
        let fits = |name: &str, cut: usize| {
            let own = steps.iter().enumerate().filter(|(_, step)| step.keyspace == name);
            let edits = own.filter(|&(at, step)| step.promised || at < cut).map(|it| &it.1.edit);
            // One key refutes most cuts.
            differing_key(&logged[name], &found[name]).is_none_or(|key| {
                let base = self.base.get(name).and_then(|entries| entries.get(key)).cloned();
                let value = edits.clone().fold(base, |old, edit| edit.effect_on(key, old));
                alive(value.as_ref()) == found[name].get(key)
            }) && {
                let mut contents =
                    Contents::from_iter(self.base.get(name).map(|it| (name.into(), it.clone())));
                edits.for_each(|edit| edit.apply(name, &mut contents));
                differing_key(&contents[name], &found[name]).is_none()
            }
        };
        let mut names = logged.keys();
        if steps.iter().all(|step| step.promised) || !names.clone().eq(found.keys()) {
            false
        } else if self.is_atomic {
            cuts.any(|cut| names.clone().all(|name| fits(name, cut)))
        } else {
            names.all(|name| fits(name, 0) || cuts.clone().any(|cut| fits(name, cut)))
        }
    }
}

fn alive(value: Option<&Bytes>) -> Option<&Bytes> {
    value.filter(|value| is_alive(value, now()))
}

fn differing_key<'a>(expected: &'a Entries, found: &'a Entries) -> Option<&'a Bytes> {
    expected.keys().chain(found.keys()).find(|&key| alive(expected.get(key)) != found.get(key))
}

/// Describes the first way in which `found` is not what has yet to expire of `expected`.
fn first_difference(expected: &Contents, found: &Contents) -> Option<String> {
    if !expected.keys().eq(found.keys()) {
        let (found, expected) = (found.keys(), expected.keys());
        return Some(format!("keyspaces are {found:?}, not {expected:?}"));
    }
    expected.iter().zip(found.values()).find_map(|((name, expected), found)| {
        let key = differing_key(expected, found)?;
        let [key, found, expected] = [Some(key), found.get(key), alive(expected.get(key))]
            .map(|bytes| bytes.map(|bytes| (bytes.slice(..bytes.len().min(16)), bytes.len())));
        Some(format!("{name}[{key:?}] is {found:?}, not {expected:?}"))
    })
}

/// Like `assert_eq`, with a message that is short enough to read.
#[track_caller]
pub(crate) fn assert_same(found: &Contents, expected: &Contents, what: &str) {
    if let Some(difference) = first_difference(expected, found) {
        panic!("{what}: {difference}");
    }
}
