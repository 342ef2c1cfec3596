//! The public handles of a store.

mod batch;
mod cursor;
mod handle;
mod iter;
mod keyspace;
mod reader;
mod snapshot;
mod verify;
mod writer;

pub use batch::WriteBatch;
pub use cursor::Cursor;
pub use handle::Db;
pub use iter::Iter;
pub use keyspace::Keyspace;
pub use reader::{ReadOptions, Reader};
pub use snapshot::Snapshot;
pub use verify::{VerifyReport, verify};
pub use writer::{Mismatch, Writer};
