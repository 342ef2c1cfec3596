//! A transaction with other writes in its midst.

use fusekv::{Error, Keyspace, Transaction};
use rand::RngExt;

use super::Model;
use super::expected::{Edit, Map};
use crate::clock::seconds;
use crate::support::{Entry, entries};

enum Step {
    Write(Edit),
    /// Of a prefix, or of one key, with what it found.
    Read {
        key: Vec<u8>,
        is_prefix: bool,
        found: Vec<Entry>,
    },
}

impl Model {
    /// It must read its snapshot under its own writes. If it commits, it must have read the same
    /// had it run alone at that moment.
    pub(super) fn transact(&mut self) {
        let (mut transaction, mut script) = (self.db.transaction(), Vec::new());
        let (mut own, mut is_alone) = (self.expected.clone(), true);
        for _ in 0..self.rng.random_range(1..12) {
            let keyspace = self.keyspace();
            match self.rng.random_range(0..10) {
                0 => {
                    (0..5).for_each(|_| self.write_one());
                    is_alone = false;
                }
                1 if self.chance(30) => self.compact(),
                1 => {
                    transaction.set_savepoint();
                    (0..3).for_each(|_| write(&mut transaction, &keyspace, &self.edit()));
                    transaction.untracked(&keyspace).iter().next();
                    transaction.rollback_to_savepoint().unwrap();
                }
                2..6 => {
                    let edit = self.edit();
                    write(&mut transaction, &keyspace, &edit);
                    own.apply(keyspace.name(), edit.clone(), None);
                    script.push((keyspace, Step::Write(edit)));
                }
                choice => {
                    let (key, reader) = (self.key(), transaction.reader(&keyspace));
                    let mut found = match choice {
                        6 => entries(reader.prefix(&key)),
                        7 => entries(reader.prefix(&key).rev()),
                        _ => Vec::from_iter(
                            reader.get(&key).unwrap().map(|it| (key.clone(), it.into())),
                        ),
                    };
                    found.sort();
                    let is_prefix = choice < 8;
                    assert_eq!(found, read(&own.maps[keyspace.name()], &key, is_prefix));
                    script.push((keyspace, Step::Read { key, is_prefix, found }));
                }
            }
        }
        let (options, ttl) = self.write_options();
        let only_reads = transaction.batch().is_empty();
        match transaction.commit_with(options) {
            Err(Error::Conflict { .. }) if !is_alone && !only_reads => return,
            outcome => outcome.unwrap(),
        }
        for (keyspace, step) in script.into_iter().filter(|_| !only_reads) {
            match step {
                Step::Write(edit) => self.expect(&keyspace, edit, ttl),
                Step::Read { key, is_prefix, found } => {
                    assert_eq!(
                        found,
                        read(self.map(&keyspace), &key, is_prefix),
                        "a missed conflict"
                    );
                }
            }
        }
    }
}

fn write(transaction: &mut Transaction, keyspace: &Keyspace, edit: &Edit) {
    match edit {
        Edit::Put(key, value) => transaction.put(keyspace, key, value),
        Edit::PutFor(key, value, ttl) => {
            transaction.put_with_ttl(keyspace, key, value, seconds(*ttl))
        }
        Edit::Merge(key, operand) => transaction.merge(keyspace, key, operand),
        Edit::Delete(key) => transaction.delete(keyspace, key),
        Edit::DeleteRange(start, end) => transaction.delete_range(keyspace, start, end),
        Edit::DeleteFrom(start) => transaction.delete_from(keyspace, start),
    };
}

fn read(map: &Map, start: &[u8], is_prefix: bool) -> Vec<Entry> {
    let is_wanted = |key: &[u8]| if is_prefix { key.starts_with(start) } else { key == start };
    let found = map.range(start.to_vec()..).take_while(|(key, _)| is_wanted(key));
    found.map(|(key, value)| (key.clone(), value.clone())).collect()
}
