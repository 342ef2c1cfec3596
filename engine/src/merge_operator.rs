//! Merge operators, which fold a key's operands into its value.

use std::fmt::Debug;
use std::sync::Arc;

use crate::error::{Error, Result, catch_panic};
use crate::limits::MAX_VALUE_BYTES;

/// Why an operator could not do its work.
pub type MergeError = Box<dyn std::error::Error + Send + Sync>;

/// Gives meaning to [`Keyspace::merge`](crate::Keyspace::merge).
///
/// The store calls it in reads, writes and compactions, any number of times and with any grouping
/// of the operands. So it must be a pure function, merging operands in two steps must give what one
/// step gives, and it must not call the store. If it fails or panics, reads of that key give
/// [`Error::MergeFailed`], and the store keeps the value and every operand.
pub trait MergeOperator: Debug + Send + Sync {
    /// The store keeps this name, and later opens find the operator by it.
    fn name(&self) -> &str;

    /// The key's value after `operands`, which come oldest first and are at least one.
    fn merge(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError>;

    /// One operand that does what these two or more do, if there is one. It only saves space and
    /// time. The default is `None`, which suits an operator that is not associative.
    fn combine(&self, _key: &[u8], _operands: &[&[u8]]) -> Option<Vec<u8>> {
        None
    }

    /// Refuses an operand when it is written. The default takes all.
    fn check(&self, _operand: &[u8]) -> Result<(), MergeError> {
        Ok(())
    }
}

/// Adds 64-bit integers, signed or not, that are stored as eight little-endian bytes. A key with no
/// value counts as 0, and sums wrap around.
#[derive(Debug, Clone, Copy, Default)]
pub struct Counter;

impl Counter {
    fn sum<'a>(mut numbers: impl Iterator<Item = &'a [u8]>) -> Result<Vec<u8>, MergeError> {
        let sum = numbers.try_fold(0u64, |sum, bytes| match bytes.try_into() {
            Ok(bytes) => Ok(sum.wrapping_add(u64::from_le_bytes(bytes))),
            Err(_) => Err(format!("a counter has 8 bytes, not {}", bytes.len())),
        });
        Ok(sum?.to_le_bytes().to_vec())
    }
}

impl MergeOperator for Counter {
    fn name(&self) -> &str {
        "fusekv.counter"
    }

    fn merge(
        &self,
        _: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError> {
        Self::sum(value.into_iter().chain(operands.iter().copied()))
    }

    fn combine(&self, key: &[u8], operands: &[&[u8]]) -> Option<Vec<u8>> {
        self.merge(key, None, operands).ok()
    }

    fn check(&self, operand: &[u8]) -> Result<(), MergeError> {
        if operand.len() == size_of::<u64>() {
            Ok(())
        } else {
            Self::sum([operand].into_iter()).map(drop)
        }
    }
}

/// Appends each operand to the value, with nothing between them.
#[derive(Debug, Clone, Copy, Default)]
pub struct Append;

impl MergeOperator for Append {
    fn name(&self) -> &str {
        "fusekv.append"
    }

    fn merge(
        &self,
        _: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError> {
        Ok([value.as_slice(), operands].concat().concat())
    }

    fn combine(&self, _: &[u8], operands: &[&[u8]]) -> Option<Vec<u8>> {
        Some(operands.concat())
    }
}

pub(crate) fn built_in_operator(name: &str) -> Option<Arc<dyn MergeOperator>> {
    let all: [Arc<dyn MergeOperator>; 2] = [Arc::new(Counter), Arc::new(Append)];
    all.into_iter().find(|operator| operator.name() == name)
}

/// A keyspace's operator, if it has one and the store knows it. No call through here panics.
#[derive(Debug, Default)]
pub(crate) struct Merger {
    keyspace: String,
    name: Option<String>,
    operator: Option<Arc<dyn MergeOperator>>,
}

impl Merger {
    pub(crate) fn new(
        keyspace: &str,
        name: Option<String>,
        operator: Option<Arc<dyn MergeOperator>>,
    ) -> Arc<Self> {
        Arc::new(Self { keyspace: keyspace.to_owned(), name, operator })
    }

    pub(crate) fn name(&self) -> Option<&str> {
        self.name.as_deref()
    }

    pub(crate) fn is_configured(&self) -> bool {
        self.name.is_some()
    }

    pub(crate) fn is_known(&self) -> bool {
        self.operator.is_some()
    }

    pub(crate) fn merge(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>> {
        self.call(key, |operator| match operator.merge(key, value, operands)? {
            merged if merged.len() <= MAX_VALUE_BYTES => Ok(merged),
            merged => Err(Error::ValueTooLarge { bytes: merged.len() }.into()),
        })
    }

    pub(crate) fn combine(&self, key: &[u8], operands: &[&[u8]]) -> Option<Vec<u8>> {
        let combined = self.call(key, |operator| Ok(operator.combine(key, operands)));
        combined.ok()?.filter(|combined| combined.len() <= MAX_VALUE_BYTES)
    }

    pub(crate) fn check(&self, key: &[u8], operand: &[u8]) -> Result<()> {
        self.call(key, |operator| operator.check(operand))
    }

    fn call<T>(
        &self,
        key: &[u8],
        work: impl FnOnce(&dyn MergeOperator) -> Result<T, MergeError>,
    ) -> Result<T> {
        let Some(operator) = self.operator.as_deref() else {
            let (keyspace, operator) = (self.keyspace.clone(), self.name.clone());
            return Err(Error::NoMergeOperator { keyspace, operator });
        };
        let outcome = catch_panic(|| work(operator)).unwrap_or_else(|panic| match panic {
            Error::Panicked(message) => Err(format!("it panicked: {message}").into()),
            other => Err(other.into()),
        });
        outcome.map_err(|cause| Error::MergeFailed {
            operator: self.name.clone().unwrap_or_default(),
            key: key.to_vec().into(),
            cause: cause.into(),
        })
    }
}
