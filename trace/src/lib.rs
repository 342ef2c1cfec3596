#![doc = include_str!("../README.md")]

mod compression;
mod error;
mod operation;
mod options;
mod reader;
mod rocksdb;
mod text;

pub use error::{Error, Place};
pub use operation::{Action, Operation};
pub use options::{Column, Format, Options};
pub use reader::Reader;

/// The longest key that a trace may hold.
pub const MAX_KEY_BYTES: usize = 1 << 20;
