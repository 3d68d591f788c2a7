//! The hardware events that are counted.

use std::env::consts::ARCH;
use std::fs;

pub const EVENTS: [&str; 3] = ["cycles", "instructions", "cache_misses"];

/// One thread's count of each event.
pub type Counts = [f64; EVENTS.len()];

/// The cache whose misses the kernel's generic event counts, which differs by vendor: `l1`, `l2`
/// or `last`, where it is known.
pub fn cache_miss_level() -> Option<&'static str> {
    level_on(ARCH, &fs::read_to_string("/proc/cpuinfo").unwrap_or_default())
}

fn level_on(architecture: &str, cpuinfo: &str) -> Option<&'static str> {
    let vendor = cpuinfo.lines().find_map(|line| line.strip_prefix("vendor_id")?.split_once(':'));
    match (architecture, vendor.map(|(_, name)| name.trim())) {
        ("aarch64" | "arm" | "powerpc64", _) => Some("l1"),
        (_, Some("AuthenticAMD" | "HygonGenuine")) => Some("l2"),
        (_, Some("GenuineIntel")) => Some("last"),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_vendor_counts_its_own_level() {
        let on_x86 =
            |vendor| level_on("x86_64", &format!("processor\t: 0\nvendor_id\t: {vendor}\n"));
        let levels = ["GenuineIntel", "AuthenticAMD", "CentaurHauls"].map(on_x86);
        assert_eq!(levels, [Some("last"), Some("l2"), None]);
        assert_eq!(["aarch64", "riscv64"].map(|name| level_on(name, "")), [Some("l1"), None]);
    }
}
