//! Merge operators, which fold the operands of `merge` into a key's value.

use std::fmt;
use std::sync::Arc;

use fusekv::MergeError;

use crate::ttl::{self, Ttl};

/// Takes a key, its value if it has one, and operands. Returns their sum, or `None` for a failure.
pub trait MergeFn:
    Fn(&[u8], Option<&[u8]>, &MergeOperands) -> Option<Vec<u8>> + Send + Sync + 'static
{
}

impl<F> MergeFn for F where
    F: Fn(&[u8], Option<&[u8]>, &MergeOperands) -> Option<Vec<u8>> + Send + Sync + 'static
{
}

/// The operands of one key, oldest first.
// The type has no lifetime in the API, so it owns a copy.
#[derive(Debug)]
pub struct MergeOperands {
    bytes: Vec<u8>,
    lengths: Vec<usize>,
}

impl MergeOperands {
    fn new(stored: &[&[u8]], ttl: Ttl) -> Result<Self, MergeError> {
        let mut bytes = Vec::with_capacity(stored.iter().map(|operand| operand.len()).sum());
        let mut lengths = Vec::with_capacity(stored.len());
        for operand in stored {
            let operand = ttl.strip(operand)?;
            bytes.extend_from_slice(operand);
            lengths.push(operand.len());
        }
        Ok(Self { bytes, lengths })
    }

    /// How many there are.
    pub fn len(&self) -> usize {
        self.lengths.len()
    }

    /// Whether there are none.
    pub fn is_empty(&self) -> bool {
        self.lengths.is_empty()
    }

    /// Each of them.
    pub fn iter(&self) -> MergeOperandsIter<'_> {
        MergeOperandsIter { bytes: &self.bytes, lengths: self.lengths.iter() }
    }
}

impl<'a> IntoIterator for &'a MergeOperands {
    type Item = &'a [u8];
    type IntoIter = MergeOperandsIter<'a>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

/// An iterator over [`MergeOperands`].
#[derive(Debug)]
pub struct MergeOperandsIter<'a> {
    bytes: &'a [u8],
    lengths: std::slice::Iter<'a, usize>,
}

impl<'a> Iterator for MergeOperandsIter<'a> {
    type Item = &'a [u8];

    fn next(&mut self) -> Option<&'a [u8]> {
        self.bytes.split_off(..*self.lengths.next()?)
    }

    fn size_hint(&self) -> (usize, Option<usize>) {
        self.lengths.size_hint()
    }
}

/// What the program gave.
#[derive(Clone)]
pub(crate) struct MergeFns {
    full: Arc<dyn MergeFn>,
    partial: Arc<dyn MergeFn>,
}

impl MergeFns {
    pub(crate) fn new(full: impl MergeFn, partial: impl MergeFn) -> Self {
        Self { full: Arc::new(full), partial: Arc::new(partial) }
    }

    /// The engine refuses a change of name while operands exist, and RocksDB never looks at names.
    /// So the operator is named after its column family, which also tells it from the others'.
    pub(crate) fn for_family(&self, family: &str, ttl: Ttl) -> Arc<dyn fusekv::MergeOperator> {
        Arc::new(Operator { name: format!("compat.{family}"), fns: self.clone(), ttl })
    }
}

impl fmt::Debug for MergeFns {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("MergeFns").finish_non_exhaustive()
    }
}

#[derive(Debug)]
struct Operator {
    name: String,
    fns: MergeFns,
    ttl: Ttl,
}

impl Operator {
    /// As in RocksDB, a result's time to live starts when it is computed.
    fn call(
        &self,
        merge: &dyn MergeFn,
        key: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError> {
        let value = value.map(|value| self.ttl.strip(value)).transpose()?;
        let merged = merge(key, value, &MergeOperands::new(operands, self.ttl)?);
        let merged = merged.ok_or("it returned None")?;
        Ok(if self.ttl.is_stamped() { ttl::stamp(&merged) } else { merged })
    }
}

impl fusekv::MergeOperator for Operator {
    fn name(&self) -> &str {
        &self.name
    }

    fn merge(
        &self,
        key: &[u8],
        value: Option<&[u8]>,
        operands: &[&[u8]],
    ) -> Result<Vec<u8>, MergeError> {
        self.call(&*self.fns.full, key, value, operands)
    }

    fn combine(&self, key: &[u8], operands: &[&[u8]]) -> Option<Vec<u8>> {
        self.call(&*self.fns.partial, key, None, operands).ok()
    }
}
