//! The C interface of the filters. `include/fusekv_filter.h` states each function's contract,
//! which is what its `SAFETY` comments rely on.
#![expect(unsafe_code, reason = "the boundary with C")]

mod builder;
mod bytes;
mod filter;
mod status;
