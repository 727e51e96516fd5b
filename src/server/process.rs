//! What the kernel knows of this process. A figure that cannot be read is `None`.

use std::sync::LazyLock;
use std::time::Duration;

use crate::replication::ReplicationId;

pub struct CpuTime {
    pub system: Duration,
    pub user: Duration,
}

/// Forty hexadecimal digits that no other run of the server has.
pub fn run_id() -> &'static str {
    static ID: LazyLock<String> = LazyLock::new(|| ReplicationId::random().to_string());
    &ID
}

pub fn kernel_release() -> Option<&'static str> {
    static RELEASE: LazyLock<Option<String>> =
        LazyLock::new(|| std::fs::read_to_string("/proc/sys/kernel/osrelease").ok());
    RELEASE.as_deref().map(str::trim_end)
}

pub fn resident_bytes() -> Option<usize> {
    read_size("/proc/self/status", "VmRSS:")
}

pub fn peak_resident_bytes() -> Option<usize> {
    read_size("/proc/self/status", "VmHWM:")
}

/// The resident memory that no file backs.
pub fn anonymous_bytes() -> Option<usize> {
    read_size("/proc/self/status", "RssAnon:")
}

/// The memory of the whole machine.
pub fn system_bytes() -> Option<usize> {
    static BYTES: LazyLock<Option<usize>> =
        LazyLock::new(|| read_size("/proc/meminfo", "MemTotal:"));
    *BYTES
}

/// Of all the process's threads.
pub fn cpu_time() -> Option<CpuTime> {
    usage_of(libc::RUSAGE_SELF)
}

pub fn cpu_time_of_children() -> Option<CpuTime> {
    usage_of(libc::RUSAGE_CHILDREN)
}

pub fn thread_cpu_time() -> Duration {
    let mut time = libc::timespec { tv_sec: 0, tv_nsec: 0 };
    // SAFETY: the call writes only to `time`.
    unsafe { libc::clock_gettime(libc::CLOCK_THREAD_CPUTIME_ID, &mut time) };
    Duration::new(time.tv_sec as u64, time.tv_nsec as u32)
}

fn usage_of(who: libc::c_int) -> Option<CpuTime> {
    // SAFETY: `rusage` holds only integers, so zeros are valid, and the call writes only to it.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (libc::getrusage(who, &mut usage) == 0).then_some(usage)
    }?;
    let duration = |time: libc::timeval| {
        Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64)
    };
    Some(CpuTime { system: duration(usage.ru_stime), user: duration(usage.ru_utime) })
}

/// Finds a line like `VmRSS:   5224 kB`.
fn read_size(path: &str, label: &str) -> Option<usize> {
    let text = std::fs::read_to_string(path).ok()?;
    let figure = text.lines().find_map(|line| line.strip_prefix(label))?;
    figure.strip_suffix("kB")?.trim().parse::<usize>().ok()?.checked_mul(1024)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn memory_in_use_is_resident() {
        let block = std::hint::black_box(vec![1u8; 8 << 20]);
        assert!((block.len()..system_bytes().unwrap()).contains(&resident_bytes().unwrap()));
    }
}
