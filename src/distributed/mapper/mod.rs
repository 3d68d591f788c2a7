//! Which rank owns what.
