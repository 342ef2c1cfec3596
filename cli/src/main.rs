//! The `fusekv` command.

fn main() {}
