//! One process, in the environments that launchers and batch systems give it.

use crate::common::{Ends, manycore};

const SOLVE: &str = "jacobi --size 9 --repeats 1 --json";

#[test]
#[cfg(not(feature = "mpi"))]
fn without_mpi_several_ranks_are_refused_by_one_of_them() {
    for variable in ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "SLURM_STEP_NUM_TASKS"] {
        manycore(".", SOLVE).env(variable, "2").refuses("built without MPI");
    }
    for variable in ["PMIX_RANK", "PALS_RANKID", "PMI_ID"] {
        manycore(".", SOLVE)
            .envs([(variable, "1"), ("PMI_PORT", "0")])
            .refuses("built without MPI");
    }
    let second = manycore(".", SOLVE).envs([("PMI_SIZE", "2"), ("PMI_RANK", "1")]).exits(2);
    assert_eq!(second.stdout + &second.stderr, "");
}

#[test]
fn a_batch_script_and_a_single_rank_run() {
    for variable in [("SLURM_NTASKS", "64"), ("OMPI_COMM_WORLD_SIZE", "1")] {
        assert_eq!(manycore(".", SOLVE).envs([variable]).exits(0).records()[0]["ranks"], 1);
    }
}
