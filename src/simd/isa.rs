//! The choice of instruction set.

use std::fmt;
use std::marker::PhantomData;
use std::str::FromStr;

use super::{Cpu, Real, Task};
use crate::{Error, Result};

/// An instruction set that this CPU is known to have. Parse `auto`, `avx512`, `avx2`, `neon` or
/// `scalar` to choose one; the default is the widest.
#[derive(Clone, Copy, Debug)]
pub struct Isa(Token);

#[derive(Clone, Copy, Debug)]
enum Token {
    #[cfg(target_arch = "x86_64")]
    Avx512(pulp::x86::V4),
    #[cfg(target_arch = "x86_64")]
    Avx2(pulp::x86::V3),
    #[cfg(target_arch = "aarch64")]
    Neon(pulp::aarch64::Neon),
    Scalar,
}

const NAMES: [&str; 4] = ["avx512", "avx2", "neon", "scalar"];

impl Isa {
    /// The instruction sets of this CPU, widest first.
    pub fn available() -> Vec<Self> {
        let tokens = [
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V4::try_new().map(Token::Avx512),
            #[cfg(target_arch = "x86_64")]
            pulp::x86::V3::try_new().map(Token::Avx2),
            #[cfg(target_arch = "aarch64")]
            pulp::aarch64::Neon::try_new().map(Token::Neon),
            Some(Token::Scalar),
        ];
        tokens.into_iter().flatten().map(Self).collect()
    }

    /// The name that parses to this instruction set.
    pub fn name(self) -> &'static str {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(_) => "avx512",
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(_) => "avx2",
            #[cfg(target_arch = "aarch64")]
            Token::Neon(_) => "neon",
            Token::Scalar => "scalar",
        }
    }

    /// The elements in one vector.
    pub(crate) fn lanes<T: Real>(self) -> usize {
        struct Lanes<T>(PhantomData<T>);

        impl<T: Real> Task for Lanes<T> {
            type Output = usize;

            fn run<C: Cpu>(self, _: C) -> usize {
                T::lanes::<C>()
            }
        }
        self.run(Lanes::<T>(PhantomData))
    }

    /// Whether this CPU's cores add vectors of this set beside their multiply-adds, and are fed
    /// instructions fast enough to keep both kinds of unit busy.
    pub(crate) fn has_spare_adders(self) -> bool {
        // AMD's Zen 4 is the first with AVX-512, and Zen 5 the first to decode AVX2 so fast.
        #[cfg(target_arch = "x86_64")]
        {
            const ZEN_5: u8 = 0x1a;
            static AMD_FAMILY: std::sync::LazyLock<Option<u8>> = std::sync::LazyLock::new(|| {
                let cpuid = raw_cpuid::CpuId::new();
                cpuid.get_vendor_info().filter(|vendor| vendor.as_str() == "AuthenticAMD")?;
                Some(cpuid.get_feature_info()?.family_id())
            });
            match self.0 {
                Token::Avx512(_) => AMD_FAMILY.is_some(),
                Token::Avx2(_) => AMD_FAMILY.is_some_and(|family| family >= ZEN_5),
                Token::Scalar => false,
            }
        }
        #[cfg(not(target_arch = "x86_64"))]
        false
    }

    #[inline]
    pub(crate) fn run<T: Task>(self, task: T) -> T::Output {
        match self.0 {
            #[cfg(target_arch = "x86_64")]
            Token::Avx512(cpu) => cpu.run_apart(task),
            #[cfg(target_arch = "x86_64")]
            Token::Avx2(cpu) => cpu.run_apart(task),
            #[cfg(target_arch = "aarch64")]
            Token::Neon(cpu) => cpu.run_apart(task),
            Token::Scalar => pulp::Scalar::new().run_apart(task),
        }
    }
}

impl Default for Isa {
    fn default() -> Self {
        Self::available()[0]
    }
}

impl PartialEq for Isa {
    fn eq(&self, other: &Self) -> bool {
        self.name() == other.name()
    }
}

impl Eq for Isa {}

impl fmt::Display for Isa {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.name())
    }
}

impl FromStr for Isa {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let available = Self::available();
        if let Some(&isa) = available.iter().find(|isa| name == "auto" || name == isa.name()) {
            return Ok(isa);
        }
        let choices = available.iter().map(|isa| isa.name()).collect::<Vec<_>>().join(", ");
        Err(if NAMES.contains(&name) {
            Error::Unsupported(format!("this CPU lacks {name}; it has {choices}"))
        } else {
            Error::Input(format!("`{name}` is no instruction set; choose from auto, {choices}"))
        })
    }
}
