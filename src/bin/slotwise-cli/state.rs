//! What commands have made of a connection, as far as the client must know it.

use crate::reply::Reply;
use crate::request::Request;

const LISTENERS: &[&str] = &["subscribe", "psubscribe", "ssubscribe", "monitor"];
const LEAVERS: &[&str] = &["unsubscribe", "punsubscribe", "sunsubscribe"];

/// The part that a new connection is given again.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Login {
    pub user: Option<Vec<u8>>,
    pub password: Option<Vec<u8>>,
    pub database: u32,
    pub is_resp3: bool,
}

/// The part that ends with its connection.
#[derive(Default)]
pub struct State {
    /// For each queued command, its words if it will change the connection.
    transaction: Option<Vec<Option<Request>>>,
    is_watching: bool,
    is_listening: bool,
    replies: Replies,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Replies {
    #[default]
    On,
    Off,
    SkipNext,
}

impl Login {
    pub fn requests(&self) -> Vec<Request> {
        let auth = match (&self.user, self.password.as_deref()) {
            (Some(user), password) => Some(vec![b"AUTH", &user[..], password.unwrap_or_default()]),
            (None, password) => password.map(|password| vec![b"AUTH", password]),
        };
        let hello = self.is_resp3.then(|| Request::new(&["HELLO", "3"]));
        let database = self.database.to_string();
        let select = (self.database != 0).then(|| Request::new(&["SELECT", &database]));
        [auth.map(|words| Request::new(&words)), hello, select].into_iter().flatten().collect()
    }

    fn note_success(&mut self, request: &Request) {
        let arguments = &request.words[1..];
        if request.is("auth") {
            self.note_credentials(arguments);
        } else if let (true, [index]) = (request.is("select"), arguments) {
            self.database = String::from_utf8_lossy(index).parse().unwrap_or(self.database);
        } else if let (true, [version, options @ ..]) = (request.is("hello"), arguments) {
            self.is_resp3 = version == b"3";
            let mut options = options;
            while let Some(name) = options.split_off_first() {
                let is_auth = name.eq_ignore_ascii_case(b"auth");
                match options.split_off(..1 + usize::from(is_auth)) {
                    Some(credentials) if is_auth => self.note_credentials(credentials),
                    _ => {}
                }
            }
        }
    }

    fn note_credentials(&mut self, words: &[Vec<u8>]) {
        let mut words = words.iter().cloned();
        (self.password, self.user) = (words.next_back(), words.next_back());
    }
}

impl State {
    pub fn is_in_transaction(&self) -> bool {
        self.transaction.is_some()
    }

    /// Whether the next command would mean something else on a new connection.
    pub fn is_irreplaceable(&self) -> bool {
        self.is_in_transaction() || self.is_watching
    }

    /// Whether the server now sends messages or MONITOR's lines without end.
    pub fn is_listening(&self) -> bool {
        self.is_listening
    }

    /// Whether a command would be run at once, and answered.
    pub fn is_ordinary(&self) -> bool {
        !self.is_in_transaction() && self.replies == Replies::On
    }

    /// Notes that the request is sent, and says how many replies it gets if it succeeds.
    pub fn note_request(&mut self, request: &Request, login: &mut Login) -> usize {
        let runs_now = !self.is_in_transaction();
        let is_mode = |mode| runs_now && request.is(mode) && request.words.len() == 3;
        let (is_answered, replies) = match self.replies {
            _ if is_mode("client reply on") => (true, Replies::On),
            _ if is_mode("client reply off") => (false, Replies::Off),
            Replies::Off if request.is("reset") => (true, Replies::On),
            Replies::Off => (false, Replies::Off),
            _ if is_mode("client reply skip") => (false, Replies::SkipNext),
            earlier => (earlier == Replies::On, Replies::On),
        };
        self.replies = replies;
        if runs_now && request.is_any(LEAVERS) {
            return (request.words.len() - 1).max(1);
        }
        if !is_answered {
            // With no reply to go by, the command is taken to succeed.
            self.note_reply(request, &Reply::Null, login);
        }
        usize::from(is_answered)
    }

    pub fn note_reply(&mut self, request: &Request, reply: &Reply, login: &mut Login) {
        if request.is("exec") && self.is_in_transaction() {
            self.is_watching = false;
            let queued = self.transaction.take().unwrap_or_default();
            for (request, reply) in queued.iter().zip(reply.items()) {
                request.iter().for_each(|request| self.note_reply(request, reply, login));
            }
        } else if !reply.is_error() {
            self.note_success(request, login);
        }
    }

    fn note_success(&mut self, request: &Request, login: &mut Login) {
        if request.is("reset") {
            (*self, *login) = Default::default();
        } else if request.is("discard") {
            (self.transaction, self.is_watching) = (None, false);
        } else if let Some(queued) = &mut self.transaction {
            let matters = request.is_any(&["auth", "hello", "select"]) || request.is_any(LISTENERS);
            queued.push(matters.then(|| request.clone()));
        } else if request.is("multi") {
            self.transaction = Some(Vec::new());
        } else if request.is_any(&["watch", "unwatch"]) {
            self.is_watching = request.is("watch");
        } else {
            self.is_listening |= request.is_any(LISTENERS);
            login.note_success(request);
        }
    }
}

/// Whether this is a push that answers no request. In RESP3 subscriptions are confirmed by pushes.
pub fn is_aside(reply: &Reply, request: &Request) -> bool {
    let Reply::Push(items) = reply else { return false };
    !items.first().is_some_and(|kind| kind.bytes().eq_ignore_ascii_case(&request.words[0]))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn login_after(exchanges: &[(&str, &str)]) -> Vec<String> {
        let (mut state, mut login) = (State::default(), Login::default());
        for (line, wire) in exchanges {
            let reply = Reply::read(&mut wire.as_bytes()).unwrap();
            state.note_reply(&Request::parse(line.as_bytes()).unwrap(), &reply, &mut login);
        }
        let show = |request: &Request| String::from_utf8(request.words.join(&b' ')).unwrap();
        login.requests().iter().map(show).collect()
    }

    #[test]
    fn only_what_succeeded_is_restored() {
        let hello = ("hello 3 setname auth AUTH ann secret", "%0\r\n");
        let exchanges =
            [hello, ("select 2", "+OK\r\n"), ("auth x", "-NO\r\n"), ("select 99", "-NO\r\n")];
        assert_eq!(login_after(&exchanges), ["AUTH ann secret", "HELLO 3", "SELECT 2"]);
        assert_eq!(login_after(&[hello, ("auth x", "+OK\r\n")]), ["AUTH x", "HELLO 3"]);
        assert_eq!(login_after(&[hello, ("reset", "+RESET\r\n")]), [""; 0]);
    }

    #[test]
    fn a_queued_select_counts_once_it_has_run() {
        let queued = [("multi", "+OK\r\n"), ("get a", "+QUEUED\r\n"), ("select 2", "+QUEUED\r\n")];
        let ended_by = |end| login_after(&[&queued[..], &[end]].concat());
        assert_eq!(ended_by(("exec", "*2\r\n-NO\r\n+OK\r\n")), ["SELECT 2"]);
        assert_eq!(ended_by(("exec", "*-1\r\n")), [""; 0]);
        assert_eq!(ended_by(("discard", "+OK\r\n")), [""; 0]);
    }
}
