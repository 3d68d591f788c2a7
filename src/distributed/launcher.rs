//! What a launcher tells its processes through the environment.

/// The variables for a process's rank and for the count of ranks. Slurm's come last, since
/// `mpirun` starts its daemons with `srun`. A batch script has `SLURM_NTASKS`, but is no step.
const VARIABLES: [(&str, &str); 4] = [
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),
    ("PMI_RANK", "PMI_SIZE"),
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),
];

/// The variables of PMIx, Cray's PALS and its ALPS for a process's rank. They come with no count,
/// and Slurm sets the first two as well.
const UNCOUNTED: [&str; 3] = ["PMIX_RANK", "PALS_RANKID", "ALPS_APP_PE"];

/// This process's place among several.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Launch {
    pub rank: usize,
    /// Some launchers do not tell it, so there may be only one.
    pub count: Option<usize>,
}

impl Launch {
    /// `None` without a launcher, or with one rank.
    pub fn detect() -> Option<Self> {
        Self::read(|name| std::env::var(name).ok(), is_under_terminal_task)
    }

    /// `is_under_terminal` is asked about the process that Slurm started.
    fn read(
        variable: impl Fn(&str) -> Option<String>,
        is_under_terminal: fn(usize) -> bool,
    ) -> Option<Self> {
        let number = |name: &str| variable(name)?.trim().parse::<usize>().ok();
        // MPICH's launcher in port mode tells no count. Any that is set is an outer launcher's.
        if let Some(rank) = variable("PMI_PORT").and(number("PMI_ID")) {
            return Some(Self { rank, count: None });
        }
        // `srun --pty bash` is a step of several tasks, of which the first has the shell. Steps that
        // the shell starts inherit its port, but Slurm gives their tasks no terminal.
        let in_shell = number("SLURM_PTY_PORT").is_some()
            && number("SLURM_PROCID").unwrap_or(0) == 0
            && number("SLURM_TASK_PID").is_none_or(is_under_terminal);
        // Slurm's pmi2 names the job `JOB.STEP`. MPICH's launcher leaves that, and adds its own.
        let is_slurms_pmi = || {
            let job = variable("SLURM_JOB_ID").map(|job| job + ".").unwrap_or_default();
            variable("MPI_LOCALNRANKS").is_none()
                && variable("PMI_JOBID").is_none_or(|id| id.starts_with(&job))
        };
        let is_the_shells = |rank: &str| {
            in_shell && (rank == "SLURM_PROCID" || (rank == "PMI_RANK" && is_slurms_pmi()))
        };
        let mut launchers = VARIABLES.iter().filter(|(rank, _)| !is_the_shells(rank));
        match launchers.find_map(|(rank, count)| Some((number(rank), number(count)?))) {
            Some((_, 0 | 1)) => None,
            Some((rank, count)) => Some(Self { rank: rank.unwrap_or(0), count: Some(count) }),
            None => {
                let rank = UNCOUNTED.into_iter().find_map(number).filter(|_| !in_shell)?;
                Some(Self { rank, count: None })
            }
        }
    }

    /// The lowest rank that knows itself to be one of several.
    pub fn first_certain_rank(self) -> usize {
        usize::from(self.count.is_none())
    }
}

/// Whether `task` is another process than this, and has a controlling terminal. Where it cannot be
/// seen, as from a container, this process's own terminal tells.
fn is_under_terminal_task(task: usize) -> bool {
    let status = |process: &str| std::fs::read_to_string(format!("/proc/{process}/stat"));
    task != std::process::id() as usize
        && status(&task.to_string())
            .or_else(|_| status("self"))
            .is_ok_and(|line| has_terminal(&line))
}

/// The terminal is the fifth field after the command's name, which may hold anything.
fn has_terminal(status: &str) -> bool {
    let terminal = status.rsplit_once(')').and_then(|(_, fields)| fields.split_whitespace().nth(4));
    terminal.is_some_and(|device| device != "0")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// An interactive shell, whose task 70 has the terminal.
    const SHELL: &str = "SLURM_JOB_ID=9 SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_PTY_PORT=4000 SLURM_TASK_PID=70";
    const PMI2: &str = "PMI_RANK=0 PMI_SIZE=4 PMI_JOBID=9.0";

    /// The first assignment to a variable counts.
    fn launch(environment: &str) -> Option<(usize, Option<usize>)> {
        let pairs = || environment.split(' ').filter_map(|pair| pair.split_once('='));
        let variable = |name: &str| Some(pairs().find(|pair| pair.0 == name)?.1.to_owned());
        Launch::read(variable, |task| task == 70).map(|Launch { rank, count }| (rank, count))
    }

    #[test]
    fn what_a_shell_launches_is_ranks() {
        for (own, rank) in [
            ("SLURM_TASK_PID=81 SLURM_STEP_NUM_TASKS=2 PMIX_RANK=0", 0),
            ("SLURM_TASK_PID=70 SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1", 1),
            ("SLURM_TASK_PID=81 PMI_RANK=0 PMI_SIZE=2 PMI_JOBID=9.1", 0),
            ("PMI_RANK=0 PMI_SIZE=2 MPI_LOCALNRANKS=2", 0),
            ("OMPI_COMM_WORLD_RANK=1 OMPI_COMM_WORLD_SIZE=2", 1),
        ] {
            assert_eq!(launch(&format!("{own} {SHELL}")), Some((rank, Some(2))), "{own}");
        }
        let hydra = format!("PMI_SIZE=2 MPI_LOCALNRANKS=2 {PMI2} {SHELL}");
        assert_eq!(launch(&hydra), Some((0, Some(2))));
    }

    #[test]
    fn a_terminal_shows_in_the_status_of_a_process() {
        assert!(has_terminal("70 (a) b) S 60 70 70 34816 70 4194560"));
        assert!(!has_terminal("81 (sh) S 75 81 75 0 -1 4194560"));
        assert!(!is_under_terminal_task(std::process::id() as usize));
    }

    #[test]
    fn each_launcher_is_recognised() {
        assert_eq!(launch("OMPI_COMM_WORLD_SIZE=4 OMPI_COMM_WORLD_RANK=3"), Some((3, Some(4))));
        assert_eq!(launch("PMI_SIZE=8 PMI_RANK=1 SLURM_STEP_NUM_TASKS=2"), Some((1, Some(8))));
        assert_eq!(launch("SLURM_STEP_NUM_TASKS=2 SLURM_PROCID=1 PMIX_RANK=1"), Some((1, Some(2))));
        assert_eq!(launch("PMIX_RANK=5"), Some((5, None)));
        for alone in ["PALS_RANKID=3", "ALPS_APP_PE=3", "PMI_ID=3 PMI_PORT=node:4000"] {
            assert_eq!(launch(alone), Some((3, None)), "{alone}");
        }
        let under_srun = "PMI_ID=3 PMI_PORT=node:4000 SLURM_STEP_NUM_TASKS=1 SLURM_PROCID=0";
        assert_eq!(launch(under_srun), Some((3, None)));
        assert_eq!(launch("PALS_RANKID=0 SLURM_STEP_NUM_TASKS=2"), Some((0, Some(2))));
    }

    #[test]
    fn a_batch_script_a_shell_and_a_single_rank_are_alone() {
        assert_eq!(launch("SLURM_NTASKS=64 SLURM_PROCID=0"), None);
        assert_eq!(launch("SLURM_STEP_NUM_TASKS=4 SLURM_PTY_PORT=4000 PMIX_RANK=0"), None);
        assert_eq!(launch(&format!("{SHELL} {PMI2}")), None);
        assert_eq!(launch(&format!("{SHELL} PALS_RANKID=0")), None);
        assert_eq!(launch("PMI_ID=3"), None);
        assert_eq!(launch("OMPI_COMM_WORLD_SIZE=1 PMIX_RANK=0 SLURM_STEP_NUM_TASKS=2"), None);
    }
}
