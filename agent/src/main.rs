fn main() -> std::process::ExitCode {
    tierlens::run()
}
