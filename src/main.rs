fn main() -> std::process::ExitCode {
    slotwise::run_server()
}
