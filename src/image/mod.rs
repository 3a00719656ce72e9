//! From any bytes to a volume, in memory: wrappers, partitions and the search.

pub(crate) mod device;
pub(crate) mod locate;
