//! Error codes, and the guard that turns a panic into one.

use std::ffi::{CStr, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use fusekv_filter::FilterError;

/// `fusekv_status`. The numbers are part of the interface.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(i32)]
pub(crate) enum Status {
    Ok = 0,
    InvalidArgument = 1,
    InvalidSize = 2,
    Malformed = 3,
    UnsupportedVersion = 4,
    BuildFailed = 5,
    CannotNarrow = 6,
    Internal = 7,
}

/// In the order of the codes.
const MESSAGES: [&CStr; 8] = [
    c"no error",
    c"a pointer is NULL, or a kind or unit is unknown",
    c"the size is out of range",
    c"the bytes are not a fuse filter",
    c"the filter comes from a newer release",
    c"there are too many keys, or one of them was refused",
    c"the filter's headers do not fit that size, or are damaged",
    c"a bug in the filter library",
];

impl From<FilterError> for Status {
    fn from(error: FilterError) -> Self {
        match error {
            FilterError::Malformed(_) => Self::Malformed,
            FilterError::UnsupportedVersion(_) => Self::UnsupportedVersion,
            FilterError::InvalidSize(_) => Self::InvalidSize,
            FilterError::Build(_) => Self::BuildFailed,
            _ => Self::Internal,
        }
    }
}

pub(crate) fn caught<T>(work: impl FnOnce() -> Result<T, Status>) -> Result<T, Status> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or(Err(Status::Internal))
}

pub(crate) fn guarded(work: impl FnOnce() -> Result<(), Status>) -> Status {
    caught(work).err().unwrap_or(Status::Ok)
}

#[unsafe(no_mangle)]
extern "C" fn fusekv_status_message(status: i32) -> *const c_char {
    let message = usize::try_from(status).ok().and_then(|code| MESSAGES.get(code).copied());
    message.unwrap_or(c"an unknown error").as_ptr()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_panic_becomes_a_code() {
        assert_eq!(guarded(|| panic!("injected")), Status::Internal);
    }
}
