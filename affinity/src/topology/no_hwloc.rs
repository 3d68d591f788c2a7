//! What stands in for hwloc in a build without it.

use std::path::Path;

use super::raw::RawTopology;
use crate::Error;

pub fn this_machine() -> Option<RawTopology> {
    None
}

pub fn from_xml(path: &Path) -> Result<RawTopology, Error> {
    from_synthetic(&path.to_string_lossy())
}

pub fn from_synthetic(description: &str) -> Result<RawTopology, Error> {
    Err(Error::Topology(format!(
        "cannot read the topology `{description}`: XML and synthetic topologies need a build with \
         the `hwloc` feature"
    )))
}
