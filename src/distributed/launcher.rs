//! What a launcher tells its processes through the environment.

/// The variables for a process's rank and for the count of ranks. Slurm's come last, since
/// `mpirun` starts its daemons with `srun`. A batch script has `SLURM_NTASKS`, but is no step.
const VARIABLES: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
];

/// This process's place among several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Launch {
    pub rank: usize,
    /// PMIx alone does not tell it, so there may be only one.
    pub count: Option<usize>,
}

impl Launch {
    /// `None` without a launcher, or with one rank.
    pub fn detect() -> Option<Self> {
        Self::read(|name| std::env::var(name).ok()?.trim().parse().ok())
    }

    fn read(number: impl Fn(&str) -> Option<usize>) -> Option<Self> {
        // `srun --pty bash` is a step of several tasks, of which one has the shell.
        let in_shell = number("SLURM_PTY_PORT").is_some();
        let mut launchers =
            VARIABLES.iter().filter(|(rank, _)| !in_shell || *rank != "SLURM_PROCID");
        match launchers.find_map(|(rank, count)| Some((number(rank), number(count)?))) {
            Some((_, 0 | 1)) => None,
            Some((rank, count)) => Some(Self { rank: rank.unwrap_or(0), count: Some(count) }),
            None => {
                number("PMIX_RANK").filter(|_| !in_shell).map(|rank| Self { rank, count: None })
            }
        }
    }

    /// The lowest rank that knows itself to be one of several.
    pub fn first_witness(self) -> usize {
        usize::from(self.count.is_none())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn launch(environment: &str) -> Option<(usize, Option<usize>)> {
        let pairs = || environment.split(' ').filter_map(|pair| pair.split_once('='));
        let launch = Launch::read(|name| pairs().find(|pair| pair.0 == name)?.1.parse().ok());
        launch.map(|Launch { rank, count }| (rank, count))
    }

    #[test]
    fn each_launcher_is_recognised() {
        assert_eq!(launch("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=3"), Some((3, Some(4))));
        assert_eq!(launch("PMI_SIZE=8 PMI_RANK=1 SLURM_STEP_NUM_TASKS=2"), Some((1, Some(8))));
        assert_eq!(launch("SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1 PMIX_RANK=1"), Some((1, Some(2))));
        assert_eq!(launch("PMIX_RANK=5"), Some((5, None)));
    }

    #[test]
    fn a_batch_script_a_shell_and_a_single_rank_are_alone() {
        assert_eq!(launch("SLURM_NTASKS=64 SLURM_PROCID=0"), None);
        assert_eq!(launch("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=4000 PMIX_RANK=0"), None);
        assert_eq!(launch("OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0 SLURM_STEP_NUM_TASKS=2"), None);
    }
}
