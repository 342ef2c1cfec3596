//! Names that may be given as Rust or C strings.

use std::convert::Infallible;
use std::ffi::{CStr, CString, NulError};
use std::fmt::{Debug, Display};
use std::ops::Deref;

/// A name, as a Rust or a C string.
pub trait CStrLike {
    /// The name as a C string, borrowed if it is one already.
    type Baked: Deref<Target = CStr>;
    /// The name holds a NUL.
    type Error: Debug + Display;

    /// Converts, and copies only if it must.
    fn bake(self) -> Result<Self::Baked, Self::Error>;

    /// Converts to an owned C string.
    fn into_c_string(self) -> Result<CString, Self::Error>
    where
        Self: Sized,
    {
        self.bake().map(|name| CString::from(&*name))
    }
}

impl CStrLike for &str {
    type Baked = CString;
    type Error = NulError;

    fn bake(self) -> Result<CString, NulError> {
        CString::new(self)
    }
}

impl CStrLike for &String {
    type Baked = CString;
    type Error = NulError;

    fn bake(self) -> Result<CString, NulError> {
        self.as_str().bake()
    }
}

impl CStrLike for &CStr {
    type Baked = Self;
    type Error = Infallible;

    fn bake(self) -> Result<Self, Infallible> {
        Ok(self)
    }
}

impl CStrLike for CString {
    type Baked = Self;
    type Error = Infallible;

    fn bake(self) -> Result<Self, Infallible> {
        Ok(self)
    }
}

impl<'a> CStrLike for &'a CString {
    type Baked = &'a CStr;
    type Error = Infallible;

    fn bake(self) -> Result<&'a CStr, Infallible> {
        Ok(self)
    }
}
