//! The policy that builds no filter.

use crate::{BuildContext, Filter, FilterBuilder, FilterError, FilterPolicy};

/// The policy `none`: tables get no filter.
#[derive(Debug, Clone, Copy, Default)]
pub struct NoFilterPolicy;

impl FilterPolicy for NoFilterPolicy {
    fn name(&self) -> &str {
        "none"
    }

    fn builder(&self, _: &BuildContext) -> Option<Box<dyn FilterBuilder>> {
        None
    }

    fn open(&self, _: Vec<u8>) -> Result<Box<dyn Filter>, FilterError> {
        Err(FilterError::malformed("the policy `none` has no filters"))
    }
}
