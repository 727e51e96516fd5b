//! One link to one server: requests out, replies in. It knows no command and never retries.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::time::Instant;

use crate::reply::Reply;
use crate::request::Request;
use crate::socket::{Address, Socket};
use crate::tls;

pub struct Connection {
    stream: BufReader<Box<dyn Stream>>,
}

trait Stream: Read + Write {
    fn socket(&mut self) -> &mut Socket;
}

impl Connection {
    pub fn open(address: &Address, tls: Option<&tls::Connector>) -> io::Result<Self> {
        let socket = Socket::connect(address)?;
        let stream: Box<dyn Stream> = match tls {
            Some(tls) => Box::new(tls.shake_hands(socket, address)?),
            None => Box::new(socket),
        };
        Ok(Self { stream: BufReader::new(stream) })
    }

    pub fn send(&mut self, request: &Request) -> io::Result<()> {
        let stream = self.stream.get_mut();
        let sent = stream.write_all(&request.encode()).and_then(|()| stream.flush());
        // A server that hangs up on a request may have said why.
        sent.map_err(|error| match self.receive_ready() {
            Ok(Some(Reply::Error(cause))) => io::Error::other(String::from_utf8_lossy(&cause)),
            Err(alert) if alert.kind() == io::ErrorKind::InvalidData => alert,
            _ => error,
        })
    }

    pub fn receive(&mut self) -> io::Result<Reply> {
        Reply::read(&mut self.stream)
    }

    /// A reply that has begun to arrive. It is an error if the server has hung up.
    pub fn receive_ready(&mut self) -> io::Result<Option<Reply>> {
        self.stream.get_mut().socket().deadline = Some(Instant::now());
        let filled = self.stream.fill_buf().map(drop);
        self.stream.get_mut().socket().deadline = None;
        match filled {
            Ok(()) => self.receive().map(Some),
            Err(error) if error.kind() == io::ErrorKind::TimedOut => Ok(None),
            Err(error) => Err(error),
        }
    }
}

impl Stream for Socket {
    fn socket(&mut self) -> &mut Socket {
        self
    }
}

impl Stream for tls::Stream {
    fn socket(&mut self) -> &mut Socket {
        &mut self.sock
    }
}
