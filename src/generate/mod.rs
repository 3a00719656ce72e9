//! Generated trees, placements and operations.
