//! What a replica says to its master, and what it makes of the answers.

use std::collections::VecDeque;

use super::{ID_BYTES, Place, ReplicationId};
use crate::base::number::parse_i64;
use crate::resp::encode_request;

/// How much of a master's line an error repeats.
const QUOTED_BYTES: usize = 200;
/// The first that writes the newest of its formats that can be read here.
const VALKEY_VERSION: &str = "9.0.0";

pub struct Introduction<'a> {
    pub user: &'a str,
    /// Empty for none.
    pub password: &'a str,
    pub port: u16,
    /// Empty for the address that the master sees.
    pub address: &'a str,
    pub place: Option<Place>,
    /// The master is this server's replica until now, and is asked to take over.
    pub is_failover: bool,
}

/// One request at a time, each answered by one line.
pub struct Handshake {
    steps: VecDeque<(Step, Vec<u8>)>,
    offered: Option<ReplicationId>,
    password: String,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Progress {
    /// The line was only a sign of life.
    Waiting,
    /// There is a next request.
    Advanced,
    Agreed(Agreement),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Agreement {
    /// The stream goes on from the place that was offered, under this id.
    Partial(ReplicationId),
    /// A snapshot as of this place comes first.
    Full { id: ReplicationId, offset: u64 },
}

/// How the end of a snapshot is known.
#[derive(Debug, PartialEq, Eq)]
pub enum Payload {
    Sized(u64),
    /// These bytes follow it.
    Marked([u8; ID_BYTES]),
}

#[derive(Clone, Copy)]
enum Step {
    Ping,
    Authenticate,
    Describe,
    Synchronise,
}

impl Handshake {
    pub fn new(introduction: &Introduction) -> Self {
        let Introduction { user, password, port, address, place, is_failover } = *introduction;
        let mut steps = VecDeque::from([(Step::Ping, encode_request(&["PING"]))]);
        match (user, password) {
            (_, "") => {}
            ("", _) => steps.push_back((Step::Authenticate, encode_request(&["AUTH", password]))),
            _ => steps.push_back((Step::Authenticate, encode_request(&["AUTH", user, password]))),
        }
        let mut describe =
            |words: &[&str]| steps.push_back((Step::Describe, encode_request(words)));
        describe(&["REPLCONF", "listening-port", &port.to_string()]);
        if !address.is_empty() {
            describe(&["REPLCONF", "ip-address", address]);
        }
        describe(&["REPLCONF", "capa", "eof", "capa", "psync2"]);
        // Valkey chooses its snapshot's format by this, and fails without a word if the older one
        // cannot hold its data.
        describe(&["REPLCONF", "version", VALKEY_VERSION]);
        // On the wire an offset names the first byte that is wanted, counting from 1.
        let (id, offset) = match place {
            Some(place) => (place.id.to_string(), (place.offset + 1).to_string()),
            None => ("?".into(), "-1".into()),
        };
        let words = ["PSYNC", &id, &offset, "FAILOVER"];
        steps
            .push_back((Step::Synchronise, encode_request(&words[..3 + usize::from(is_failover)])));
        Self { steps, offered: place.map(|place| place.id), password: password.into() }
    }

    /// The one that is to be answered next.
    pub fn request(&self) -> &[u8] {
        self.steps.front().map_or(&[], |(_, request)| request)
    }

    /// Takes one line, without its end. The error says why the master will not have this replica.
    pub fn hear(&mut self, line: &[u8]) -> Result<Progress, String> {
        let Some(&(step, _)) = self.steps.front().filter(|_| !line.is_empty()) else {
            return Ok(Progress::Waiting);
        };
        let wants_password = || {
            ["-NOAUTH", "-NOPERM", "-ERR operation not permitted"]
                .iter()
                .any(|start| line.starts_with(start.as_bytes()))
        };
        match (step, line[0]) {
            (Step::Synchronise, _) => return self.agreement(line).map(Progress::Agreed),
            // A master that does not know an option does without it.
            (_, b'+') | (Step::Describe, b'-') => {}
            (Step::Ping, _) if wants_password() => {}
            (Step::Authenticate, _) => {
                let answer = self.without_password(line);
                return Err(format!("it refused masteruser and masterauth: {answer}"));
            }
            _ => return Err(format!("it answered the greeting with: {}", quote(line))),
        }
        self.steps.pop_front();
        Ok(Progress::Advanced)
    }

    fn agreement(&self, line: &[u8]) -> Result<Agreement, String> {
        let words: Vec<_> = line.split(|&byte| byte == b' ').collect();
        let agreement = match words[..] {
            [b"+CONTINUE"] => self.offered.map(Agreement::Partial),
            [b"+CONTINUE", id] => {
                self.offered.and(ReplicationId::parse(id)).map(Agreement::Partial)
            }
            [b"+FULLRESYNC", id, offset] => ReplicationId::parse(id)
                .zip(count(offset))
                .map(|(id, offset)| Agreement::Full { id, offset }),
            [b"-NOAUTH", ..] => return Err("it wants a password: set masterauth".into()),
            _ => None,
        };
        agreement.ok_or_else(|| format!("it answered PSYNC with: {}", quote(line)))
    }

    /// An error for an unknown command repeats its arguments, and may cut them short.
    fn without_password(&self, line: &[u8]) -> String {
        let secret = &self.password.as_bytes()[..self.password.len().min(8)];
        let end = [memchr::memchr(b'\'', line), memchr::memmem::find(line, secret)];
        quote(&line[..end.into_iter().flatten().min().unwrap_or(line.len())])
    }
}

impl Payload {
    /// Reads the line that opens a snapshot. An empty one is only a sign of life.
    pub fn announced_by(line: &[u8]) -> Result<Option<Self>, String> {
        let payload = match line {
            [] => return Ok(None),
            [b'$', b'E', b'O', b'F', b':', mark @ ..] => mark.try_into().ok().map(Self::Marked),
            [b'$', len @ ..] => count(len).map(Self::Sized),
            _ => None,
        };
        payload.map(Some).ok_or_else(|| format!("in place of a snapshot it sent: {}", quote(line)))
    }
}

/// Tells the master how far the stream has been applied, and how far that is on the disk.
pub fn acknowledgement(applied: u64, synced: Option<u64>) -> Vec<u8> {
    let (applied, synced) = (applied.to_string(), synced.map(|offset| offset.to_string()));
    match &synced {
        Some(synced) => encode_request(&["REPLCONF", "ACK", &applied, "FACK", synced]),
        None => encode_request(&["REPLCONF", "ACK", &applied]),
    }
}

fn count(digits: &[u8]) -> Option<u64> {
    parse_i64(digits)?.try_into().ok()
}

fn quote(line: &[u8]) -> String {
    line[..line.len().min(QUOTED_BYTES)].escape_ascii().to_string().replace("\\'", "'")
}
