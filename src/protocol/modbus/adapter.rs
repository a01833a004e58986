//! tokio-modbus as a codec.
//!
//! It must never own the port: left alone it takes a late reply for the next request's, reports a bad CRC as a
//! timeout, and fails on an echo. So each transaction gets a fresh context on an in-memory pipe, and sees exactly one
//! frame that the line has checked.

use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio_modbus::client::{Client, rtu, tcp};
use tokio_modbus::{ExceptionCode, Response, Slave};

use super::frame::{Envelope, ReplyTo};
use crate::line::{Outcome, Request};
use crate::protocol::Session;

const LONGEST_FRAME: usize = 260;

pub struct Reply {
    pub response: Result<Response, ExceptionCode>,
    pub frame: Vec<u8>,
}

/// One attempt.
pub async fn transact(
    session: &mut Session<'_>,
    envelope: Envelope,
    unit: u8,
    request: tokio_modbus::Request<'_>,
) -> Result<Reply, Outcome> {
    let (near, far) = tokio::io::duplex(2 * LONGEST_FRAME);
    let mut context = match envelope {
        Envelope::Rtu => rtu::attach_slave(near, Slave(unit)),
        Envelope::Tcp => tcp::attach_slave(near, Slave(unit)),
    };
    // The context is dropped when its call ends. That also ends the relay if the request could not be encoded.
    let call = async move { context.call(request).await };
    let (response, frame) = tokio::join!(call, relay(session, envelope, far));
    let frame = frame?;
    Ok(Reply { response: response.map_err(|_| Outcome::Framing)?, frame })
}

async fn relay(session: &mut Session<'_>, envelope: Envelope, mut pipe: DuplexStream) -> Result<Vec<u8>, Outcome> {
    let mut encoded = Vec::with_capacity(LONGEST_FRAME);
    pipe.read_buf(&mut encoded).await.map_err(|_| Outcome::Framing)?;
    let (contexts_transaction, request) = envelope.unwrap(&encoded).ok_or(Outcome::Framing)?;
    // A fresh context always counts from 0, which would let a late reply pass.
    let transaction = if envelope == Envelope::Tcp { session.line.next_sequence() } else { 0 };
    let bytes = envelope.wrap(transaction, request);
    let on_the_line = Request { reply_is_anonymous: envelope == Envelope::Rtu, ..session.request(&bytes) };
    let frame = session.line.exchange(&on_the_line, &ReplyTo { envelope, transaction, request }).await?;
    let (_, reply) = envelope.unwrap(&frame).ok_or(Outcome::Framing)?;
    pipe.write_all(&envelope.wrap(contexts_transaction, reply)).await.map_err(|_| Outcome::Framing)?;
    Ok(frame)
}
