//! The calls. They depend on the seed alone, and keep to what RocksDB defines.

mod database;
mod mistakes;
mod reads;
mod run;
mod transactions;

pub(crate) use self::database::{database, with_ttl};
pub(crate) use self::mistakes::mistakes;
pub(crate) use self::transactions::transactions;
use super::api;
