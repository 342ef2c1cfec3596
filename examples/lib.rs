//! Example programs for fusekv.
