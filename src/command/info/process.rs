//! The sections on the program and its process.

use super::report::Report;
use crate::base::clock;
use crate::command::Context;
use crate::server::{REDIS_VERSION, VERSION, process};

pub fn server(cx: &Context, report: &mut Report) {
    let (settings, uptime) = (cx.settings(), cx.server.started.elapsed().as_secs());
    report.field("redis_version", REDIS_VERSION);
    report.field("slotwise_version", VERSION);
    report.field("redis_mode", settings.cluster_enabled.redis_mode());
    let release = process::kernel_release().unwrap_or("unknown");
    report.field("os", format_args!("Linux {release} {}", std::env::consts::ARCH));
    report.field("arch_bits", usize::BITS);
    report.field("multiplexing_api", settings.multiplexing_api.name());
    report.field("process_id", std::process::id());
    report.field("process_supervised", if settings.is_supervised() { "systemd" } else { "no" });
    report.field("run_id", process::run_id());
    report.field("tcp_port", if settings.port == 0 { settings.tls_port } else { settings.port });
    report.field("server_time_usec", clock::since_epoch().as_micros());
    report.field("uptime_in_seconds", uptime);
    report.field("uptime_in_days", uptime / (24 * 60 * 60));
    report.fields("hz configured_hz", settings.hz);
    report.field("lru_clock", cx.now().lru_clock());
    if let Ok(path) = std::env::current_exe() {
        report.field("executable", path.display());
    }
    report.field("config_file", settings.config_file.clone().unwrap_or_default().display());
    if let Some(time) = cx.server.time_until_shutdown() {
        report.field("shutdown_in_milliseconds", time.as_millis());
    }
    listeners(settings, report);
}

/// Each kind has its own number, whichever others are in use.
fn listeners(settings: &crate::config::Settings, report: &mut Report) {
    let binds: String = settings.bind.iter().map(|bind| format!(",bind={bind}")).collect();
    if settings.port != 0 {
        report.field("listener0", format_args!("name=tcp{binds},port={}", settings.port));
    }
    if !settings.unixsocket.is_empty() {
        report.field("listener1", format_args!("name=unix,bind={}", settings.unixsocket));
    }
    if settings.tls_port != 0 {
        report.field("listener2", format_args!("name=tls{binds},port={}", settings.tls_port));
    }
}

pub fn cpu(_: &Context, report: &mut Report) {
    for (whose, time) in [("", process::cpu_time()), ("_children", process::cpu_time_of_children())]
    {
        let Some(time) = time else { continue };
        for (mode, spent) in [("sys", time.system), ("user", time.user)] {
            let seconds = spent.as_secs_f64();
            report.field(format_args!("used_cpu_{mode}{whose}"), format_args!("{seconds:.6}"));
        }
    }
}
