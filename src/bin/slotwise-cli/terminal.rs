//! Ctrl-C, and reading a password. All of the client's `unsafe` is here.

use std::io::{self, IsTerminal, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};

use crate::failure::{Failure, Result};
use crate::limits::PASSWORD_BYTES;

const CONTROL_C: u8 = 3;

static IS_INTERRUPTED: AtomicBool = AtomicBool::new(false);

/// While it lives, a first Ctrl-C only makes `is_interrupted` true. A second ends the process.
/// It puts the earlier handler back, which is the line editor's.
pub struct CaughtInterrupt(libc::sigaction);

/// While it lives the terminal shows no input, and Ctrl-C ends a line instead of the process.
struct HiddenInput(libc::termios);

pub fn is_interrupted() -> bool {
    IS_INTERRUPTED.load(Ordering::Relaxed)
}

/// Takes the first line of the standard input.
pub fn read_password() -> Result<Vec<u8>> {
    let unreadable = |error| Failure::Usage(format!("cannot read the password: {error}"));
    let hidden =
        io::stdin().is_terminal().then(HiddenInput::new).transpose().map_err(unreadable)?;
    if hidden.is_some() {
        _ = write!(io::stderr(), "Password: ");
    }
    let mut password = Vec::new();
    for byte in io::stdin().lock().bytes() {
        match byte.map_err(unreadable)? {
            b'\n' => break,
            CONTROL_C if hidden.is_some() => return Err(Failure::Interrupted),
            _ if password.len() == PASSWORD_BYTES => {
                return Err(Failure::Usage(format!("the password is over {PASSWORD_BYTES} bytes")));
            }
            byte => password.push(byte),
        }
    }
    password.pop_if(|last| *last == b'\r');
    Ok(password)
}

impl CaughtInterrupt {
    pub fn new() -> Self {
        extern "C" fn handle(_: libc::c_int) {
            IS_INTERRUPTED.store(true, Ordering::Relaxed);
        }
        // SAFETY: zeroes are a valid `sigaction`, and the handler only stores to an atomic.
        unsafe {
            let [mut action, mut earlier]: [libc::sigaction; 2] = std::mem::zeroed();
            action.sa_sigaction = handle as extern "C" fn(libc::c_int) as usize;
            action.sa_flags = libc::SA_RESETHAND;
            libc::sigaction(libc::SIGINT, &action, &mut earlier);
            Self(earlier)
        }
    }
}

impl Drop for CaughtInterrupt {
    fn drop(&mut self) {
        // SAFETY: the action is the one that the kernel gave.
        unsafe { libc::sigaction(libc::SIGINT, &self.0, std::ptr::null_mut()) };
        IS_INTERRUPTED.store(false, Ordering::Relaxed);
    }
}

impl HiddenInput {
    fn new() -> io::Result<Self> {
        let check = |result| if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) };
        // SAFETY: zeroes are a valid `termios`, and both calls get pointers to live ones.
        unsafe {
            let mut earlier: libc::termios = std::mem::zeroed();
            check(libc::tcgetattr(libc::STDIN_FILENO, &mut earlier))?;
            let mut modes = earlier;
            modes.c_lflag = modes.c_lflag & !(libc::ECHO | libc::ISIG) | libc::ECHONL;
            modes.c_cc[libc::VEOL] = CONTROL_C;
            check(libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, &modes))?;
            Ok(Self(earlier))
        }
    }
}

impl Drop for HiddenInput {
    fn drop(&mut self) {
        // SAFETY: the modes are those that the kernel gave.
        unsafe { libc::tcsetattr(libc::STDIN_FILENO, libc::TCSANOW, &self.0) };
    }
}
