//! One link's bytes as messages. Nothing is allocated for a length that a peer merely states.

use bytes::{Bytes, BytesMut};

use super::{
    Body, Claim, EXTENSION_BAN, EXTENSION_GROUP, EXTENSION_HEAD_BYTES, EXTENSION_HOSTNAME,
    EXTENSION_NICKNAME, Flags, HEADER_BYTES, HOST_BYTES, Header, Heartbeat, Kind, MARK_EXTENDED,
    MARK_FORCED, MARK_PAUSED, Message, Publication, Rumour, SIGNATURE, VERSION,
};
use crate::base::c_text::until_nul;
use crate::base::limits::{MAX_BUS_CONTROL_BYTES, MAX_NODE_NAME_BYTES};
use crate::base::slot_set::SlotSet;
use crate::cluster::id::{GroupId, ID_BYTES, NodeId};
use crate::cluster::node::{Address, is_plain_word};

/// A buffer that has grown past this for one message is not kept for the next.
const KEPT_BYTES: usize = 128 * 1024;

pub struct Decoder {
    input: BytesMut,
    is_tls: bool,
}

/// Why a link is closed.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Malformed {
    #[error("it is not the cluster bus's protocol")]
    Signature,
    #[error("its version is {0}, not 1")]
    Version(u16),
    #[error("its length of {len} bytes is past the limit of {limit}")]
    TooLong { len: usize, limit: usize },
    #[error("its length does not fit its contents")]
    Length,
    #[error("it holds a node's id that is not 40 letters and digits")]
    Id,
    #[error("it holds an address that cannot be one")]
    Host,
}

type Result<T> = std::result::Result<T, Malformed>;

struct Fields<'a> {
    rest: &'a [u8],
    is_tls: bool,
}

/// What a header says of the body after it.
struct Shape {
    kind: u16,
    rumours: u16,
    extensions: u16,
}

impl Decoder {
    /// `is_tls` says which kind the bus is of.
    pub fn new(is_tls: bool) -> Self {
        Self { input: BytesMut::new(), is_tls }
    }

    pub fn push(&mut self, bytes: &[u8]) {
        self.input.extend_from_slice(bytes);
    }

    /// The next whole message. Only one that carries a client's or a module's data may be larger
    /// than `MAX_BUS_CONTROL_BYTES`, by up to `payload_limit`.
    pub fn next(&mut self, payload_limit: usize) -> Result<Option<Message>> {
        if !SIGNATURE.starts_with(&self.input[..self.input.len().min(SIGNATURE.len())]) {
            return Err(Malformed::Signature);
        }
        let Some(&[.., a, b, c, d, v, w, _, _, k, l]) = self.input.first_chunk::<14>() else {
            return Ok(None);
        };
        let len = u32::from_be_bytes([a, b, c, d]) as usize;
        let limit = match Kind::from_number(u16::from_be_bytes([k, l])) {
            Some(Kind::Publish | Kind::ShardPublish | Kind::Module) => {
                MAX_BUS_CONTROL_BYTES.saturating_add(payload_limit)
            }
            _ => MAX_BUS_CONTROL_BYTES,
        };
        match u16::from_be_bytes([v, w]) {
            VERSION if len < HEADER_BYTES => Err(Malformed::Length),
            VERSION if len > limit => Err(Malformed::TooLong { len, limit }),
            VERSION if len > self.input.len() => Ok(None),
            VERSION => self.take(len).map(Some),
            other => Err(Malformed::Version(other)),
        }
    }

    fn take(&mut self, len: usize) -> Result<Message> {
        let frame = self.input.split_to(len).freeze();
        if len > KEPT_BYTES {
            self.input = BytesMut::from(&self.input[..]);
        }
        let mut fields = Fields { rest: &frame, is_tls: self.is_tls };
        let (header, shape) = fields.header()?;
        let body = fields.body(&shape, &frame)?;
        if fields.rest.is_empty() { Ok(Message { header, body }) } else { Err(Malformed::Length) }
    }
}

impl<'a> Fields<'a> {
    fn header(&mut self) -> Result<(Header, Shape)> {
        self.bytes(10)?;
        let (first_port, kind, rumours) = (self.short()?, self.short()?, self.short()?);
        let (current_epoch, config_epoch, offset) = (self.long()?, self.long()?, self.long()?);
        let (sender, slots) = (self.id()?, SlotSet::from_bitmap(self.array()?));
        let master = Some(self.array()?).filter(|id| *id != [0; ID_BYTES]);
        let master = master.map(|id| NodeId::parse(&id).ok_or(Malformed::Id)).transpose()?;
        let (host, extensions) = (self.host()?, self.short()?);
        self.bytes(30)?;
        let ports = [first_port, self.short()?, self.short()?];
        let (flags, [state, marks, _, _]) = (Flags(self.short()?), self.array()?);
        let header = Header {
            sender,
            current_epoch,
            config_epoch,
            slots,
            offset,
            master,
            address: Address::from_bus_order(host, ports, self.is_tls),
            flags,
            is_cluster_down: state != 0,
            is_paused: marks & MARK_PAUSED != 0,
            is_forced: marks & MARK_FORCED != 0,
        };
        let extensions = if marks & MARK_EXTENDED == 0 { 0 } else { extensions };
        Ok((header, Shape { kind, rumours, extensions }))
    }

    fn body(&mut self, shape: &Shape, frame: &Bytes) -> Result<Body> {
        Ok(match Kind::from_number(shape.kind) {
            Some(kind @ (Kind::Ping | Kind::Pong | Kind::Meet)) => {
                Body::Heartbeat(kind, self.heartbeat(shape)?)
            }
            Some(Kind::Fail) => Body::Fail(self.id()?),
            Some(kind @ (Kind::Publish | Kind::ShardPublish)) => {
                let (channel_len, payload_len) = (self.word()?, self.word()?);
                Body::Publish(Publication {
                    is_sharded: kind == Kind::ShardPublish,
                    channel: frame.slice_ref(self.bytes(channel_len as usize)?),
                    payload: frame.slice_ref(self.bytes(payload_len as usize)?),
                })
            }
            Some(Kind::VoteRequest) => Body::VoteRequest,
            Some(Kind::Vote) => Body::Vote,
            Some(Kind::Update) => {
                let (epoch, owner) = (self.long()?, self.id()?);
                Body::Update(Claim { owner, epoch, slots: SlotSet::from_bitmap(self.array()?) })
            }
            Some(Kind::HandoverRequest) => Body::HandoverRequest,
            Some(Kind::Module) | None => {
                self.rest = &[];
                Body::Foreign(shape.kind)
            }
        })
    }

    fn heartbeat(&mut self, shape: &Shape) -> Result<Heartbeat> {
        let mut heartbeat = Heartbeat::default();
        for _ in 0..shape.rumours {
            heartbeat.rumours.push(self.rumour()?);
        }
        for _ in 0..shape.extensions {
            let (len, kind, _) = (self.word()? as usize, self.short()?, self.short()?);
            if len == 0 || !len.is_multiple_of(EXTENSION_HEAD_BYTES) {
                return Err(Malformed::Length);
            }
            let mut inner = Self { rest: self.bytes(len - EXTENSION_HEAD_BYTES)?, ..*self };
            match kind {
                EXTENSION_HOSTNAME => heartbeat.hostname = inner.name(),
                EXTENSION_NICKNAME => heartbeat.nickname = inner.name(),
                EXTENSION_BAN => heartbeat.bans.push((inner.id()?, inner.long()?)),
                EXTENSION_GROUP => heartbeat.group = Some(GroupId(inner.id()?)),
                _ => {}
            }
        }
        Ok(heartbeat)
    }

    fn rumour(&mut self) -> Result<Rumour> {
        let (id, asked, answered, host) = (self.id()?, self.word()?, self.word()?, self.host()?);
        let (first_port, bus_port, flags) = (self.short()?, self.short()?, Flags(self.short()?));
        let (second_port, _) = (self.short()?, self.short()?);
        let ports = [first_port, second_port, bus_port];
        let address = Address::from_bus_order(host, ports, self.is_tls);
        Ok(Rumour { id, asked, answered, address, flags })
    }

    /// Redis allows names that would break its own `nodes.conf`. Such a one counts as none.
    fn name(&self) -> String {
        let name = Some(until_nul(self.rest)).filter(|name| name.len() <= MAX_NODE_NAME_BYTES);
        name.and_then(plain_word).unwrap_or_default()
    }

    fn host(&mut self) -> Result<String> {
        plain_word(until_nul(&self.bytes(HOST_BYTES)?[..HOST_BYTES - 1])).ok_or(Malformed::Host)
    }

    fn id(&mut self) -> Result<NodeId> {
        NodeId::parse(self.bytes(ID_BYTES)?).ok_or(Malformed::Id)
    }

    fn short(&mut self) -> Result<u16> {
        self.array().map(u16::from_be_bytes)
    }

    fn word(&mut self) -> Result<u32> {
        self.array().map(u32::from_be_bytes)
    }

    fn long(&mut self) -> Result<u64> {
        self.array().map(u64::from_be_bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<[u8; N]> {
        let (field, rest) = self.rest.split_first_chunk().ok_or(Malformed::Length)?;
        self.rest = rest;
        Ok(*field)
    }

    fn bytes(&mut self, len: usize) -> Result<&'a [u8]> {
        self.rest.split_off(..len).ok_or(Malformed::Length)
    }
}

fn plain_word(text: &[u8]) -> Option<String> {
    is_plain_word(text).then(|| String::from_utf8_lossy(text).into_owned())
}
