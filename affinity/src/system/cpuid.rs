//! What the processor says of itself.
#![allow(unsafe_code)]

/// EAX and ECX for one `level` of CPUID's leaf 0x1F, where there is such a leaf.
#[cfg(target_arch = "x86_64")]
pub fn topology_leaf(level: u32) -> Option<[u32; 2]> {
    const LEAF: u32 = 0x1f;
    // SAFETY: every x86-64 processor has the instruction. Newer compilers know that.
    #[allow(unused_unsafe)]
    let cpuid = |leaf, level| unsafe { std::arch::x86_64::__cpuid_count(leaf, level) };
    (cpuid(0, 0).eax >= LEAF).then(|| cpuid(LEAF, level)).map(|found| [found.eax, found.ecx])
}

#[cfg(not(target_arch = "x86_64"))]
pub fn topology_leaf(_level: u32) -> Option<[u32; 2]> {
    None
}
