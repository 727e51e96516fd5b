//! Runs commands, on a new connection where the last has ended.
//!
//! A command is sent again only after a redirect, which says that it has not run. A connection is
//! replaced only before a command is sent, and not if a transaction or a watch would end with it.

use std::io;

use crate::connection::Connection;
use crate::failure::{Failure, Result};
use crate::limits::REDIRECTS;
use crate::output::Output;
use crate::redirect::Redirect;
use crate::reply::Reply;
use crate::request::Request;
use crate::socket::Address;
use crate::state::{Login, State, is_aside};
use crate::terminal::is_interrupted;
use crate::tls;

pub struct Session {
    pub follows_redirects: bool,
    address: Address,
    tls: Option<tls::Connector>,
    login: Login,
    connection: Option<Connection>,
    state: State,
}

impl Session {
    pub fn new(address: Address, tls: Option<tls::Connector>, login: Login) -> Self {
        let (connection, state) = Default::default();
        Self { follows_redirects: false, address, tls, login, connection, state }
    }

    pub fn is_connected(&self) -> bool {
        self.connection.is_some()
    }

    pub fn prompt(&self) -> String {
        if !self.is_connected() {
            return "not connected> ".into();
        }
        let database = match self.login.database {
            0 => String::new(),
            index => format!("[{index}]"),
        };
        let transaction = if self.state.is_in_transaction() { "(TX)" } else { "" };
        format!("{}{database}{transaction}> ", self.address)
    }

    /// Fails if the server refuses any part of the login, so that no command runs as the wrong
    /// user or in the wrong database.
    pub fn connect(&mut self) -> Result {
        self.connect_as(&self.login.clone())
    }

    /// Prints the command's replies. After a subscription or MONITOR it goes on to `listen`.
    pub fn run(&mut self, request: &Request, output: &mut Output) -> Result {
        self.prepare(request, output)?;
        let mut redirects_left = if self.follows_redirects { REDIRECTS } else { 0 };
        while let Some(redirect) = self.exchange(request, output, redirects_left > 0)? {
            output.announce_redirect(&redirect);
            self.follow(redirect, output)?;
            redirects_left -= 1;
        }
        if self.state.is_listening() { self.listen(output) } else { Ok(()) }
    }

    /// Sends the command and prints its replies, unless it gets a redirect that it `may_follow`.
    fn exchange(
        &mut self,
        request: &Request,
        output: &mut Output,
        may_follow: bool,
    ) -> Result<Option<Redirect>> {
        let may_follow = may_follow && !self.state.is_irreplaceable();
        let count = self.state.note_request(request, &mut self.login);
        let unknown = "; the command may or may not have run";
        self.attempt(|link| link.send(request)).map_err(|error| self.lost(&error, unknown))?;
        for _ in 0..count {
            let reply = match self.receive_answer(request, output)? {
                Ok(reply) => reply,
                Err(error) if request.is("shutdown") && is_hang_up(&error) => break,
                Err(error) => return Err(self.lost(&error, unknown)),
            };
            if let Some(redirect) = Redirect::parse(&reply, &self.address).filter(|_| may_follow) {
                return Ok(Some(redirect));
            }
            self.state.note_reply(request, &reply, &mut self.login);
            output.answer(request, &reply)?;
            if reply.is_error() {
                break;
            }
        }
        Ok(None)
    }

    /// If the other node cannot be reached, the session stays with this one.
    fn follow(&mut self, redirect: Redirect, output: &mut Output) -> Result {
        let source = std::mem::replace(&mut self.address, redirect.address);
        self.connect().inspect_err(|_| self.address = source)?;
        self.state = State::default();
        if redirect.needs_asking {
            // If this fails, so does the command, which is the one to report.
            self.ask(&Request::new(&["ASKING"]), output);
        }
        Ok(())
    }

    /// For the client's own questions, which are not asked where they would be queued or ignored.
    pub fn ask(&mut self, request: &Request, output: &mut Output) -> Option<Reply> {
        if !self.state.is_ordinary() {
            return None;
        }
        self.attempt(|link| link.send(request)).ok()?;
        self.receive_answer(request, output).ok()?.ok()
    }

    fn prepare(&mut self, request: &Request, output: &mut Output) -> Result {
        while self.is_connected() {
            let is_irreplaceable = self.state.is_irreplaceable();
            match self.attempt(Connection::receive_ready) {
                Ok(Some(reply)) => output.reply(&reply)?,
                Ok(None) => return Ok(()),
                Err(error) if is_irreplaceable => {
                    let outcome =
                        "; its transaction and watches are gone, so the command was not sent";
                    return Err(self.lost(&error, outcome));
                }
                Err(_) => {}
            }
        }
        match (self.connect(), &request.words[..]) {
            // A stale password or database must not bar the command that replaces it.
            (Err(Failure::Refused(_)), [_, credentials @ .., password]) if request.is("auth") => {
                let (user, password) = (credentials.first().cloned(), Some(password.clone()));
                self.connect_as(&Login { user, password, ..self.login.clone() })
            }
            (Err(Failure::Refused(_)), [_, index]) if request.is("select") => {
                let database = String::from_utf8_lossy(index).parse();
                let database = database.unwrap_or(self.login.database);
                self.connect_as(&Login { database, ..self.login.clone() })
            }
            (result, _) => result,
        }
    }

    fn connect_as(&mut self, login: &Login) -> Result {
        let address = &self.address;
        let unreachable =
            |error| failure(format!("cannot connect to {address}: {}", cause(&error)));
        let mut connection = Connection::open(address, self.tls.as_ref()).map_err(unreachable)?;
        for request in login.requests() {
            let reply = connection.send(&request).and_then(|()| connection.receive());
            if let Reply::Error(error) = reply.map_err(unreachable)? {
                let [name, error] =
                    [&request.words[0], &error].map(|text| String::from_utf8_lossy(text));
                return Err(Failure::Refused(format!("{name} failed: {error}")));
            }
        }
        self.connection = Some(connection);
        Ok(())
    }

    /// The outer result is the output's, and the inner the connection's.
    fn receive_answer(
        &mut self,
        request: &Request,
        output: &mut Output,
    ) -> Result<io::Result<Reply>> {
        loop {
            match self.attempt(Connection::receive) {
                Ok(reply) if is_aside(&reply, request) => output.reply(&reply)?,
                answer => return Ok(answer),
            }
        }
    }

    /// Ends only with the connection, which Ctrl-C closes.
    fn listen(&mut self, output: &mut Output) -> Result {
        output.announce_listening();
        loop {
            let reply = self.attempt(Connection::receive).map_err(|error| self.lost(&error, ""))?;
            output.reply(&reply)?;
        }
    }

    /// After any error the connection is out of step, and is closed.
    fn attempt<T>(&mut self, step: impl FnOnce(&mut Connection) -> io::Result<T>) -> io::Result<T> {
        let result = step(self.connection.as_mut().ok_or(io::ErrorKind::NotConnected)?);
        if result.is_err() {
            (self.connection, self.state) = Default::default();
        }
        result
    }

    fn lost(&self, error: &io::Error, outcome: &str) -> Failure {
        failure(format!("lost the connection to {}: {}{outcome}", self.address, cause(error)))
    }
}

fn failure(text: String) -> Failure {
    if is_interrupted() { Failure::Interrupted } else { Failure::Connection(text) }
}

fn cause(error: &io::Error) -> String {
    if is_hang_up(error) { "the server closed it".into() } else { error.to_string() }
}

fn is_hang_up(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset)
}
