//! Memory that crosses the boundary, in both directions.

use std::mem::{self, MaybeUninit};
use std::{ptr, slice};

use crate::status::{Status, guarded};

/// `fusekv_bytes`: a boxed slice that C owns, or null.
#[repr(C)]
pub(crate) struct Bytes {
    data: *mut u8,
    len: usize,
}

impl Default for Bytes {
    fn default() -> Self {
        Self { data: ptr::null_mut(), len: 0 }
    }
}

impl From<Vec<u8>> for Bytes {
    fn from(bytes: Vec<u8>) -> Self {
        Self { len: bytes.len(), data: Box::into_raw(bytes.into_boxed_slice()).cast() }
    }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn fusekv_bytes_free(bytes: Option<&mut Bytes>) {
    if let Some(Bytes { data, len }) = bytes.map(mem::take).filter(|bytes| !bytes.data.is_null()) {
        // SAFETY: the fields are those that `from` made, and `take` has cleared the caller's.
        drop(unsafe { Box::from_raw(ptr::slice_from_raw_parts_mut(data, len)) });
    }
}

/// A parameter through which C is given a result.
pub(crate) type Out<'a, T> = Option<&'a mut MaybeUninit<T>>;

/// Writes what `make` returns to `out`, or an empty value if it fails.
pub(crate) fn give<T: Default>(out: Out<T>, make: impl FnOnce() -> Result<T, Status>) -> Status {
    guarded(|| {
        let out = out.ok_or(Status::InvalidArgument)?.write(T::default());
        *out = make()?;
        Ok(())
    })
}

/// # Safety
/// Unless it is null, `data` must point to `len` elements that stay unchanged for `'a`.
pub(crate) unsafe fn borrowed<'a, T>(data: *const T, len: usize) -> Result<&'a [T], Status> {
    if len == 0 {
        return Ok(&[]);
    }
    // A negative length that C has cast to `size_t` is caught here.
    if data.is_null() || len > isize::MAX.cast_unsigned() / size_of::<T>() {
        return Err(Status::InvalidArgument);
    }
    // SAFETY: the caller vouches for the elements.
    Ok(unsafe { slice::from_raw_parts(data, len) })
}
