//! Refuses a job that the machine has too little memory for, before it starts. A failed allocation would abort the
//! process.

use crate::error::{Result, require};

/// A job that needs less memory than this is not checked.
const MODEST_BYTES: f64 = 64e6;
/// What the allocator sets aside for each thread that allocates, as glibc does, and the thread's stack.
const RESERVED_PER_THREAD: f64 = 72e6;

/// Fails unless about `bytes` more can be had. The message says that `job` needs them, and gives `advice`.
pub(crate) fn require_room(bytes: f64, job: &str, advice: &str) -> Result<()> {
    if bytes < MODEST_BYTES {
        return Ok(());
    }
    // A trial reservation detects a limit on the address space. It touches no page, so it detects no other limit.
    let address_space = bytes + RESERVED_PER_THREAD * rayon::current_num_threads() as f64;
    let mut probe: Vec<u8> = Vec::new();
    let can_reserve = probe.try_reserve_exact(address_space as usize).is_ok();
    drop(std::hint::black_box(probe));
    require!(
        can_reserve && stated_limits().all(|limit| bytes <= limit),
        "{job} needs about {:.1} GB of memory, which is more than this process can get; {advice}",
        bytes / 1e9
    );
    Ok(())
}

/// The limits in bytes that the system states, as Linux does: the free memory plus swap, and a container's limit.
fn stated_limits() -> impl Iterator<Item = f64> {
    let read = |path: &str| std::fs::read_to_string(path).unwrap_or_default();
    let summary = read("/proc/meminfo");
    let kilobytes = |key: &str| -> Option<f64> {
        summary.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.parse().ok()
    };
    let free = kilobytes("MemAvailable:").map(|free| 1024.0 * (free + kilobytes("SwapFree:").unwrap_or(0.0)));
    let container = ["/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"];
    let container_limits = container.map(|path| read(path).trim().parse::<f64>().ok());
    container_limits.into_iter().flatten().chain(free)
}
