//! Messages as bytes.

use bytes::{BufMut, Bytes};

use super::{
    Body, EXTENSION_BAN, EXTENSION_GROUP, EXTENSION_HEAD_BYTES, EXTENSION_HOSTNAME,
    EXTENSION_NICKNAME, HEADER_BYTES, HOST_BYTES, Heartbeat, MARK_EXTENDED, MARK_FORCED,
    MARK_PAUSED, Message, Rumour, SIGNATURE, VERSION,
};
use crate::cluster::id::ID_BYTES;

/// A body, and the counts that the header gives for it.
#[derive(Default)]
struct Tail {
    bytes: Vec<u8>,
    rumours: u16,
    extensions: u16,
}

impl Message {
    /// `is_tls` says which kind the bus is of.
    pub fn encode(&self, is_tls: bool) -> Bytes {
        let tail = Tail::of(&self.body, is_tls);
        let texts: [&[u8]; 2] = match &self.body {
            Body::Publish(publication) => [&publication.channel, &publication.payload],
            _ => [&[], &[]],
        };
        let len = HEADER_BYTES + tail.bytes.len() + texts[0].len() + texts[1].len();
        let mut out = Vec::with_capacity(len);
        out.extend_from_slice(SIGNATURE);
        out.put_u32(len as u32);
        self.put_header(&mut out, &tail, is_tls);
        [&tail.bytes, texts[0], texts[1]].iter().for_each(|part| out.extend_from_slice(part));
        out.into()
    }

    fn put_header(&self, out: &mut Vec<u8>, tail: &Tail, is_tls: bool) {
        let (header, address) = (&self.header, &self.header.address);
        for number in [VERSION, address.client_port(is_tls), self.body.number(), tail.rumours] {
            out.put_u16(number);
        }
        for number in [header.current_epoch, header.config_epoch, header.offset] {
            out.put_u64(number);
        }
        out.extend_from_slice(header.sender.bytes());
        out.extend_from_slice(header.slots.bitmap());
        out.extend_from_slice(header.master.as_ref().map_or(&[0; ID_BYTES], |id| id.bytes()));
        put_host(out, &address.host);
        out.put_u16(tail.extensions);
        out.extend_from_slice(&[0; 30]);
        for number in [address.client_port(!is_tls), address.bus_port, header.flags.0] {
            out.put_u16(number);
        }
        // Valkey sends extensions only to a node that has set their mark.
        let marks = (u8::from(header.is_paused) * MARK_PAUSED)
            | (u8::from(header.is_forced) * MARK_FORCED)
            | (u8::from(matches!(self.body, Body::Heartbeat(..))) * MARK_EXTENDED);
        out.extend_from_slice(&[header.is_cluster_down.into(), marks, 0, 0]);
    }
}

impl Tail {
    fn of(body: &Body, is_tls: bool) -> Self {
        let mut tail = Self::default();
        match body {
            Body::Heartbeat(_, heartbeat) => {
                heartbeat.rumours.iter().for_each(|rumour| tail.put_rumour(rumour, is_tls));
                tail.put_extensions(heartbeat);
            }
            Body::Fail(id) => tail.bytes.extend_from_slice(id.bytes()),
            Body::Publish(publication) => {
                tail.bytes.put_u32(publication.channel.len() as u32);
                tail.bytes.put_u32(publication.payload.len() as u32);
            }
            Body::Update(claim) => {
                tail.bytes.put_u64(claim.epoch);
                tail.bytes.extend_from_slice(claim.owner.bytes());
                tail.bytes.extend_from_slice(claim.slots.bitmap());
            }
            Body::VoteRequest | Body::Vote | Body::HandoverRequest | Body::Foreign(_) => {}
        }
        tail
    }

    fn put_rumour(&mut self, rumour: &Rumour, is_tls: bool) {
        let (out, address) = (&mut self.bytes, &rumour.address);
        out.extend_from_slice(rumour.id.bytes());
        out.put_u32(rumour.asked);
        out.put_u32(rumour.answered);
        put_host(out, &address.host);
        let (first, second) = (address.client_port(is_tls), address.client_port(!is_tls));
        for number in [first, address.bus_port, rumour.flags.0, second, 0] {
            out.put_u16(number);
        }
        self.rumours += 1;
    }

    fn put_extensions(&mut self, heartbeat: &Heartbeat) {
        let names =
            [(EXTENSION_HOSTNAME, &heartbeat.hostname), (EXTENSION_NICKNAME, &heartbeat.nickname)];
        for (kind, name) in names.into_iter().filter(|(_, name)| !name.is_empty()) {
            self.put_extension(kind, name.as_bytes(), &[0]);
        }
        for (id, seconds) in &heartbeat.bans {
            self.put_extension(EXTENSION_BAN, id.bytes(), &seconds.to_be_bytes());
        }
        if let Some(group) = heartbeat.group {
            self.put_extension(EXTENSION_GROUP, group.0.bytes(), &[]);
        }
    }

    fn put_extension(&mut self, kind: u16, text: &[u8], ending: &[u8]) {
        let len = (EXTENSION_HEAD_BYTES + text.len() + ending.len())
            .next_multiple_of(EXTENSION_HEAD_BYTES);
        let end = self.bytes.len() + len;
        self.bytes.put_u32(len as u32);
        self.bytes.put_u16(kind);
        [&[0, 0], text, ending].iter().for_each(|part| self.bytes.extend_from_slice(part));
        self.bytes.resize(end, 0);
        self.extensions += 1;
    }
}

fn put_host(out: &mut Vec<u8>, host: &str) {
    let (mut field, len) = ([0; HOST_BYTES], host.len().min(HOST_BYTES - 1));
    field[..len].copy_from_slice(&host.as_bytes()[..len]);
    out.extend_from_slice(&field);
}
