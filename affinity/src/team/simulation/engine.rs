//! The discrete-event engine: which thread runs next, and when. Nothing here blocks or reads a clock.
//!
//! A thread submits the work that it has done since it last resumed, and the action that follows.
//! It resumes once its core has served that work, under processor sharing, its bytes have come, and the signal that it
//! waits for has arrived. Times are in nanoseconds.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::mem;
use std::ops::Range;
use std::sync::Arc;

use super::memory::{Memory, Traffic};
use super::model::Model;
use crate::team::hierarchy::ThreadTree;
use crate::{Cpu, Distance};

/// Where a team's time went, in seconds of the mean thread. The parts add up to the time of the run.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Account {
    /// Work, as long as it would take with a core to itself.
    pub work: f64,
    /// Idling while thread 0 works between regions.
    pub serial: f64,
    /// Waiting for threads that are still working.
    pub imbalance: f64,
    /// Waiting for signals that are on their way.
    pub signals: f64,
    /// What sharing a core adds to the work.
    pub shared_cores: f64,
    /// How many signals of barriers and regions passed between two L3 caches.
    pub signals_between_caches: u64,
    /// Its waits for memory are a further part, in the same unit.
    pub traffic: Traffic,
}

/// When a flag was written, and when its reader can see that.
#[derive(Clone, Copy, Default)]
pub struct Signal {
    pub raised: f64,
    pub arrives: f64,
}

/// What a thread does once its work is served.
#[derive(Clone, Copy)]
pub enum Action {
    /// Goes on when this has arrived.
    Receive(Signal),
    /// Waits for a call to [`Engine::signal`].
    Await,
    /// Waits at the barrier that has this address.
    Barrier { barrier: usize, rank: usize },
    /// Leaves the region.
    Finish,
}

impl Action {
    pub const RESUME: Self = Self::Receive(Signal { raised: 0.0, arrives: 0.0 });
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Working,
    Waiting,
    Finished,
}

struct Thread {
    state: State,
    action: Action,
    /// When it began to work, or to wait.
    since: f64,
    /// When its present slice of that work began, and how long its core took over it.
    slice: [f64; 2],
    /// Its time at work in regions.
    busy: f64,
    /// Its core's, as a share of the usual.
    speed: f64,
}

#[derive(Default)]
struct Core {
    /// The busy threads, each with the work that it had left at `updated`.
    serving: Vec<(usize, f64)>,
    updated: f64,
    /// The number of this core's latest event, which cancels its earlier ones.
    event: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    Served {
        core: usize,
    },
    /// A slice would end now if it had the memory to itself. Others that began with it have made
    /// their claims by then.
    Unloaded {
        thread: usize,
    },
    Fed {
        thread: usize,
    },
    Resume {
        thread: usize,
    },
}

/// A barrier's trees, and the rank and the thread of each member that has arrived.
type Arrivals = (Arc<ThreadTree>, Vec<(usize, usize)>);

pub struct Engine {
    pub now: f64,
    pub memory: Memory,
    model: Model,
    cpus: Vec<Cpu>,
    /// That of the regions.
    tree: Arc<ThreadTree>,
    threads: Vec<Thread>,
    cores: Vec<Core>,
    /// The event queue, by time and then by number. A positive float's bits sort as it does.
    events: BinaryHeap<Reverse<(u64, u64, Event)>>,
    scheduled: u64,
    arrivals: HashMap<usize, Arrivals>,
    /// The threads that have yet to leave the region.
    unfinished: usize,
    /// In nanoseconds of all threads together.
    account: Account,
}

impl Engine {
    pub fn new(model: Model, cpus: Vec<Cpu>, tree: Arc<ThreadTree>) -> Self {
        let thread = |cpu: &Cpu| Thread {
            state: State::Finished,
            action: Action::Finish,
            since: 0.0,
            slice: [0.0; 2],
            busy: 0.0,
            speed: model.slow_cores.get(&cpu.core).copied().unwrap_or(1.0),
        };
        Self {
            now: 0.0,
            memory: Memory::new(&model, &cpus),
            threads: cpus.iter().map(thread).collect(),
            cores: (0..model.topology.cores()).map(|_| Core::default()).collect(),
            events: BinaryHeap::new(),
            scheduled: 0,
            arrivals: HashMap::new(),
            unfinished: 0,
            account: Account::default(),
            model,
            cpus,
            tree,
        }
    }

    /// A signal that `from` raised for `to`.
    pub fn send(&self, from: usize, to: usize, raised: f64) -> Signal {
        Signal { raised, arrives: raised + self.latency(from, to) }
    }

    fn latency(&self, from: usize, to: usize) -> f64 {
        if from == to {
            0.0
        } else {
            self.model.latency[self.cpus[from].distance_to(&self.cpus[to]) as usize]
        }
    }

    /// The latency of a signal in a barrier or a region, which goes into the account.
    fn pass(&mut self, from: usize, to: usize) -> f64 {
        let is_far = self.cpus[from].distance_to(&self.cpus[to]) > Distance::L3;
        self.account.signals_between_caches += u64::from(is_far);
        self.latency(from, to)
    }

    /// Gives the address by which an [`Action::Barrier`] names the barrier with these trees.
    pub fn open_barrier(&mut self, tree: &Arc<ThreadTree>) -> usize {
        let address = Arc::as_ptr(tree).addr();
        self.arrivals.entry(address).or_insert_with(|| (tree.clone(), Vec::new()));
        address
    }

    /// From the running thread. `work` is the time that it takes with a core to itself, besides
    /// the slices that it has left with the memory.
    pub fn submit(&mut self, thread: usize, work: f64, action: Action) {
        let own = &mut self.threads[thread];
        (own.state, own.action, own.since) = (State::Working, action, self.now);
        self.begin_slice(thread, work);
    }

    fn begin_slice(&mut self, thread: usize, work: f64) {
        let of_slice =
            if self.memory.has_slice(thread) { self.memory.next_slice(thread) } else { 0.0 };
        let own = &mut self.threads[thread];
        let work = (work + of_slice) / own.speed;
        own.slice[0] = self.now;
        self.account.work += work;
        self.account.shared_cores -= work;
        let core = self.cpus[thread].core;
        self.serve(core);
        self.cores[core].serving.push((thread, work * self.model.speed(1)));
        self.schedule_completion(core);
    }

    /// Ends a thread's [`Action::Await`], even if it is still at work. Any later signal is ignored.
    pub fn signal(&mut self, thread: usize, signal: Signal) {
        let own = &mut self.threads[thread];
        if matches!(own.action, Action::Await) {
            own.action = Action::Receive(signal);
            if own.state == State::Waiting {
                self.receive(thread, signal);
            }
        }
    }

    /// Thread 0 starts a region, down the same tree as a real team.
    pub fn fork(&mut self) {
        self.account_serial();
        self.unfinished = self.threads.len();
        let mut starts = vec![self.now; self.threads.len()];
        for (thread, parent) in self.tree.clone().edges() {
            starts[thread] = starts[parent] + self.pass(parent, thread);
            self.receive(thread, Signal { raised: self.now, arrives: starts[thread] });
        }
    }

    /// Advances the clock until a thread resumes, and returns it and the interval that it waited.
    /// `None` if no thread can ever go on.
    pub fn next_thread(&mut self) -> Option<(usize, Range<f64>)> {
        loop {
            let Reverse((time, number, event)) = self.events.pop()?;
            match event {
                Event::Served { core } if self.cores[core].event != number => {}
                Event::Served { core } => {
                    self.now = f64::from_bits(time);
                    self.complete(core);
                }
                Event::Unloaded { thread } => {
                    self.now = f64::from_bits(time);
                    let [start, worked] = self.threads[thread].slice;
                    let end = start + self.memory.loaded(thread, worked, self.now - start);
                    self.schedule(end.max(self.now), Event::Fed { thread });
                }
                Event::Fed { thread } => {
                    self.now = f64::from_bits(time);
                    self.memory.release(thread);
                    self.end_slice(thread);
                }
                Event::Resume { thread } => {
                    self.now = f64::from_bits(time);
                    return Some((thread, self.threads[thread].since..self.now));
                }
            }
        }
    }

    /// A thread that still waits, once the event queue is empty.
    pub fn deadlocked(&self) -> usize {
        let is_waiting = |thread: &Thread| thread.state == State::Waiting;
        self.threads.iter().position(is_waiting).expect("a region ends when all have left it")
    }

    /// Between regions: the account since the last call.
    pub fn take_account(&mut self) -> Account {
        self.account_serial();
        let (mut account, threads) = (mem::take(&mut self.account), self.threads.len() as f64);
        account.traffic = mem::take(&mut self.memory.traffic);
        let Account { work, serial, imbalance, signals, shared_cores, traffic, .. } = &mut account;
        let waits = traffic.waits.iter_mut().chain(&mut traffic.waits_by_limit);
        [work, serial, imbalance, signals, shared_cores]
            .into_iter()
            .chain(waits)
            .for_each(|sum| *sum /= threads * 1e9);
        account
    }

    pub fn busy_times(&self) -> impl Iterator<Item = f64> {
        self.threads.iter().map(|thread| thread.busy)
    }

    fn account_serial(&mut self) {
        for thread in &mut self.threads[1..] {
            self.account.serial += self.now - mem::replace(&mut thread.since, self.now);
        }
    }

    fn schedule(&mut self, time: f64, event: Event) -> u64 {
        self.scheduled += 1;
        self.events.push(Reverse((time.to_bits(), self.scheduled, event)));
        self.scheduled
    }

    /// Brings the remaining work of a core's busy threads up to the present time.
    fn serve(&mut self, core: usize) {
        let Core { serving, updated, .. } = &mut self.cores[core];
        let (elapsed, busy) = (self.now - mem::replace(updated, self.now), serving.len());
        for (_, left) in serving {
            *left = (*left - elapsed * self.model.speed(busy)).max(0.0);
        }
    }

    /// Schedules the completion of the thread with the least work left on a core, and sorts it last.
    fn schedule_completion(&mut self, core: usize) {
        let serving = &mut self.cores[core].serving;
        serving.sort_by(|a, b| b.1.total_cmp(&a.1));
        if let Some(&(_, left)) = serving.last() {
            let end = self.now + left / self.model.speed(serving.len());
            self.cores[core].event = self.schedule(end, Event::Served { core });
        }
    }

    fn complete(&mut self, core: usize) {
        self.serve(core);
        let (thread, _) = self.cores[core].serving.pop().expect("an event is for some work");
        self.schedule_completion(core);
        let [start, worked] = &mut self.threads[thread].slice;
        *worked = self.now - *start;
        self.account.shared_cores += *worked;
        match self.memory.unloaded(thread, *worked).map(|time| *start + time) {
            Some(end) => drop(self.schedule(end.max(self.now), Event::Unloaded { thread })),
            None => self.end_slice(thread),
        }
    }

    fn end_slice(&mut self, thread: usize) {
        if self.memory.has_slice(thread) {
            return self.begin_slice(thread, 0.0);
        }
        let own = &mut self.threads[thread];
        let taken = self.now - mem::replace(&mut own.since, self.now);
        own.busy += if self.unfinished > 0 { taken } else { 0.0 };
        own.state = State::Waiting;
        match own.action {
            Action::Receive(signal) => self.receive(thread, signal),
            Action::Await => {}
            Action::Barrier { barrier, rank } => {
                let (tree, present) = self.arrivals.get_mut(&barrier).expect("it was opened");
                present.push((rank, thread));
                if present.len() == tree.threads() {
                    let all = (tree.clone(), mem::take(present));
                    self.release(all);
                }
            }
            Action::Finish => {
                own.state = State::Finished;
                self.unfinished -= 1;
                if self.unfinished == 0 {
                    self.join();
                }
            }
        }
    }

    /// Ends a wait.
    fn receive(&mut self, thread: usize, signal: Signal) {
        let end = self.account_wait(thread, signal);
        self.schedule(end, Event::Resume { thread });
    }

    /// Adds a wait to the account, and returns the time at which it ends.
    fn account_wait(&mut self, thread: usize, Signal { raised, arrives }: Signal) -> f64 {
        let since = self.threads[thread].since;
        let [raised, end] = [raised, arrives].map(|time| time.max(since));
        self.account.imbalance += raised - since;
        self.account.signals += end - raised;
        end
    }

    /// Plays a barrier's signals, now that all its members have arrived.
    fn release(&mut self, (tree, mut members): Arrivals) {
        members.sort_unstable();
        let mut times =
            Vec::from_iter(members.iter().map(|&(_, thread)| self.threads[thread].since));
        let mut pass = |from: usize, to: usize| self.pass(members[from].1, members[to].1);
        for (child, parent) in tree.edges().rev() {
            times[parent] = times[parent].max(times[child] + pass(child, parent));
        }
        let mut partners = Vec::from_iter((0..tree.roots().len()).map(|at| tree.partners(at)));
        while let Some(round) = partners.iter_mut().map(Iterator::next).collect::<Option<Vec<_>>>()
        {
            let before = times.clone();
            for (&root, partner) in tree.roots().iter().zip(round) {
                times[root] = before[root].max(before[partner] + pass(partner, root));
            }
        }
        for (child, parent) in tree.edges() {
            times[child] = times[parent] + pass(parent, child);
        }
        for ((_, thread), arrives) in members.into_iter().zip(times) {
            self.receive(thread, Signal { raised: self.now, arrives });
        }
    }

    /// Carries the end of a region up the tree to thread 0.
    fn join(&mut self) {
        let mut ends = Vec::from_iter(self.threads.iter().map(|thread| thread.since));
        for (thread, parent) in self.tree.clone().edges().rev() {
            ends[parent] = ends[parent].max(ends[thread] + self.pass(thread, parent));
        }
        let signal = Signal { raised: self.now, arrives: ends[0].max(self.now) };
        for thread in 1..ends.len() {
            self.threads[thread].since = self.account_wait(thread, signal);
        }
        self.arrivals.clear();
        self.receive(0, signal);
    }
}
