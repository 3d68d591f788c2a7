//! The processes below the keeper: finding them, waiting for them and ending them.
#![allow(unsafe_code)]

use std::process::Command;
use std::sync::{Mutex, PoisonError};
use std::{fs, io};

use rustix::process::{self, Pid, Signal};

use super::Ending;

/// Its lock keeps a program from starting while the last is being ended for good.
pub struct Family(Mutex<()>);

/// What some processes that have ended used.
#[derive(Default)]
pub struct Used {
    pub cpu_seconds: f64,
    pub peak_bytes: u64,
}

impl Family {
    /// Makes this process the parent of its descendants' orphans, in a session without a terminal.
    /// A program can then neither wait for the keyboard nor get the study's signals.
    pub fn found() -> io::Result<Self> {
        process::setsid()?;
        process::set_child_subreaper(Some(process::getpid()))?;
        Ok(Self(Mutex::default()))
    }

    /// Returns the process's id.
    pub fn start(&self, mut command: Command) -> io::Result<u32> {
        let _starting = self.0.lock();
        // Its own group keeps the keeper out of a script's `kill 0`.
        Ok(std::os::unix::process::CommandExt::process_group(&mut command, 0).spawn()?.id())
    }

    /// Ends them all, and then this process.
    pub fn end_for_good(&self) -> ! {
        let _ending = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        end_all(&mut Used::default());
        std::process::exit(0)
    }
}

/// The ids of every process below this one, each with those of its threads.
pub fn members() -> Vec<(u32, Vec<u32>)> {
    let with_threads = |process: u32| {
        let tasks = fs::read_dir(format!("/proc/{process}/task")).into_iter().flatten().flatten();
        (process, Vec::from_iter(tasks.filter_map(|task| task.file_name().to_str()?.parse().ok())))
    };
    let (mut found, mut next) = (vec![with_threads(std::process::id())], 0);
    while let Some((process, threads)) = found.get(next) {
        let list = |thread| fs::read_to_string(format!("/proc/{process}/task/{thread}/children"));
        let children = threads.iter().flat_map(list).collect::<String>();
        found
            .extend(children.split_whitespace().filter_map(|id| id.parse().ok()).map(with_threads));
        next += 1;
    }
    found.split_off(1)
}

/// The most that this process has had resident.
pub fn own_peak_bytes() -> Option<u64> {
    let status = fs::read_to_string("/proc/self/status").ok()?;
    Some(status.split_once("VmHWM:")?.1.split_whitespace().next()?.parse::<u64>().ok()? << 10)
}

/// Kills the processes that are there now, and their groups.
pub fn kill_all() {
    for member in members().into_iter().filter_map(|(id, _)| Pid::from_raw(id as i32)) {
        // Either fails only if there is none such.
        let _ = (
            process::kill_process_group(member, Signal::KILL),
            process::kill_process(member, Signal::KILL),
        );
    }
}

/// Kills and collects processes until none is left.
pub fn end_all(used: &mut Used) {
    while let Ok(ended) = collect(libc::WNOHANG, used) {
        if ended.is_none() {
            kill_all();
            std::thread::sleep(std::time::Duration::from_micros(200));
        }
    }
}

/// Waits for one process to end, and collects the orphans that do so meanwhile.
pub fn wait_for(program: u32) -> io::Result<(Ending, Used)> {
    let mut used = Used::default();
    loop {
        match collect(0, &mut used)? {
            Some((id, ending)) if id == program => return Ok((ending, used)),
            _ => {}
        }
    }
}

/// Collects a child that has ended. It is an error if there are no children.
fn collect(options: libc::c_int, used: &mut Used) -> io::Result<Option<(u32, Ending)>> {
    let mut status = 0;
    // SAFETY: the counts are plain integers, for which zero is valid, and the call only fills in
    // them and the status.
    let (id, counts) = unsafe {
        let mut counts: libc::rusage = std::mem::zeroed();
        (libc::wait4(-1, &mut status, options, &mut counts), counts)
    };
    let id = u32::try_from(id).map_err(|_| io::Error::last_os_error())?;
    let seconds = |time: libc::timeval| time.tv_sec as f64 + 1e-6 * time.tv_usec as f64;
    used.cpu_seconds += seconds(counts.ru_utime) + seconds(counts.ru_stime);
    used.peak_bytes = used.peak_bytes.max(1024 * counts.ru_maxrss as u64);
    let ending = match libc::WIFSIGNALED(status) {
        true => Ending::Signal(libc::WTERMSIG(status)),
        false => Ending::Exit(libc::WEXITSTATUS(status)),
    };
    Ok((id > 0).then_some((id, ending)))
}
