//! CSP, which carries PCCC to the older Ethernet PLC-5s.

use std::io;
use taktio_rdc::{Frame, Link, garbled};

pub(crate) const PORT: u16 = 2222;
const HEADER: usize = 28;
const CONNECT: u8 = 1;
const PCCC: u8 = 7;
/// The destination node, a constant, and the source node.
const NODES: [u8; 4] = [0, 5, 0, 0];

#[derive(Debug, Default)]
pub(crate) struct Csp {
    connection: [u8; 4],
    id: u32,
    request: Vec<u8>,
}

impl Csp {
    fn ask<'l>(
        &mut self,
        link: &'l mut Link,
        command: u8,
        id: [u8; 4],
        body: &[&[u8]],
    ) -> io::Result<&'l [u8]> {
        let [high, low] = (body.iter().map(|part| part.len()).sum::<usize>() as u16).to_be_bytes();
        self.request.clear();
        self.request.extend([[1, command, high, low], self.connection, [0; 4], id].as_flattened());
        self.request.resize(HEADER, 0);
        self.request.extend(body.iter().copied().flatten());
        let answer =
            link.ask(&self.request, |received| match received.first_chunk::<HEADER>() {
                None => Frame::Incomplete,
                Some(header) => {
                    let len = HEADER + usize::from(u16::from_be_bytes([header[2], header[3]]));
                    Frame::of(received, len, command == CONNECT || header[12..16] == id)
                }
            })?;
        match &answer[8..12] {
            _ if answer[..2] != [2, command] => Err(garbled()),
            [0, 0, 0, 0] => Ok(answer),
            status => {
                Err(io::Error::other(format!("it answers with the CSP status {status:02X?}")))
            }
        }
    }

    pub(crate) fn connect(&mut self, link: &mut Link) -> io::Result<()> {
        self.connection = [0; 4];
        let answer = self.ask(link, CONNECT, [0, 4, 0, 5], &[])?;
        self.connection.copy_from_slice(&answer[4..8]);
        Ok(())
    }

    pub(crate) fn pccc<'l>(&mut self, link: &'l mut Link, message: &[u8]) -> io::Result<&'l [u8]> {
        self.id = self.id.wrapping_add(1);
        self.ask(link, PCCC, self.id.to_be_bytes(), &[&NODES, message])?
            .get(HEADER + NODES.len()..)
            .ok_or_else(garbled)
    }
}
