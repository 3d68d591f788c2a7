//! Which cache's misses the kernel's generic event counts. Each maker's driver chooses another.

use std::env::consts::ARCH;
use std::fs;

/// `l1`, `l2` or `last`, where it is known.
pub fn of_this_machine() -> Option<&'static str> {
    of(ARCH, &fs::read_to_string("/proc/cpuinfo").unwrap_or_default())
}

fn of(architecture: &str, cpuinfo: &str) -> Option<&'static str> {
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
    fn each_maker_counts_its_own_level() {
        let on_x86 = |vendor| of("x86_64", &format!("processor\t: 0\nvendor_id\t: {vendor}\n"));
        let levels = ["GenuineIntel", "AuthenticAMD", "CentaurHauls"].map(on_x86);
        assert_eq!(levels, [Some("last"), Some("l2"), None]);
        assert_eq!(["aarch64", "riscv64"].map(|name| of(name, "")), [Some("l1"), None]);
    }
}
