//! What the store must hold.

use std::collections::BTreeMap;

use fusekv::{Append, MergeError, MergeOperator};

pub(super) type Map = BTreeMap<Vec<u8>, Vec<u8>>;
pub(super) type Maps = BTreeMap<String, Map>;

/// One operation on a keyspace. A time to live is in seconds.
#[derive(Debug, Clone)]
pub(super) enum Edit {
    Put(Vec<u8>, Vec<u8>),
    PutFor(Vec<u8>, Vec<u8>, u64),
    Merge(Vec<u8>, Vec<u8>),
    Delete(Vec<u8>),
    DeleteRange(Vec<u8>, Vec<u8>),
    DeleteFrom(Vec<u8>),
}

#[derive(Clone, Default)]
pub(super) struct Expected {
    pub(super) maps: Maps,
    /// When the last value of a key expires or expired, if it does.
    deadlines: BTreeMap<(String, Vec<u8>), u64>,
    now: u64,
}

/// Not associative, and sensitive to order.
#[derive(Debug)]
pub(super) struct Digest;

impl MergeOperator for Digest {
    fn name(&self) -> &str {
        "digest"
    }

    fn merge(
        &self,
        _: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError> {
        let digest = |value: Vec<u8>, operand: &&[u8]| {
            let hash = fusekv::filter::hash_key(&[&value, &b"+"[..], operand].concat());
            format!("{hash:x}").into_bytes()
        };
        Ok(operands.iter().fold(value.unwrap_or(b"nothing").to_vec(), digest))
    }
}

pub(super) fn appends(keyspace: &str) -> bool {
    keyspace != "a" && keyspace != "c"
}

impl Expected {
    /// `ttl` is the write's, or else the keyspace's.
    pub(super) fn apply(&mut self, keyspace: &str, edit: Edit, ttl: Option<u64>) {
        let map = self.maps.get_mut(keyspace).unwrap();
        let operator: &dyn MergeOperator = if appends(keyspace) { &Append } else { &Digest };
        let (key, value, ttl) = match edit {
            Edit::Put(key, value) => (key, value, ttl),
            Edit::PutFor(key, value, ttl) => (key, value, Some(ttl)),
            Edit::Merge(key, operand) => {
                let base = map.get(&key).map(Vec::as_slice);
                let merged = operator.merge(&key, base, &[&operand]).unwrap();
                if base.is_some() {
                    return drop(map.insert(key, merged));
                }
                (key, merged, ttl)
            }
            Edit::Delete(key) => return drop(map.remove(&key)),
            Edit::DeleteRange(start, end) => {
                return map.extract_if(start..end, |_, _| true).for_each(drop);
            }
            Edit::DeleteFrom(start) => return drop(map.split_off(&start)),
        };
        map.insert(key.clone(), value);
        match ttl {
            Some(ttl) => self.deadlines.insert((keyspace.to_owned(), key), self.now + ttl),
            None => self.deadlines.remove(&(keyspace.to_owned(), key)),
        };
    }

    /// Returns the new time.
    pub(super) fn wait(&mut self, seconds: u64) -> u64 {
        self.now += seconds;
        for ((keyspace, key), _) in self.deadlines.extract_if(.., |_, at| *at <= self.now) {
            self.maps.get_mut(&keyspace).map(|map| map.remove(&key));
        }
        self.now
    }
}
