//! `fusekv-compat` under the name `rocksdb`, for a `[patch]`.

pub use fusekv_compat::*;
