//! Reads what a program writes: JSON Lines or an Arrow IPC stream.

use arrow::array::RecordBatch;
use arrow::buffer::Buffer;
use arrow::ipc::reader::StreamDecoder;
use rosterflow_core::convert::json::Object;
use rosterflow_core::convert::normalize_batch;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, BufReader};
use tokio::sync::mpsc::Sender;

use crate::options::Format;

const READ_SIZE: usize = 256 << 10;
const LONGEST_LINE: usize = 16 << 20;
const LARGEST_MESSAGE: usize = 1 << 30;
const MOST_LINES: usize = 4_096;

/// Some of a program's output.
pub(crate) enum Chunk {
    Lines(Vec<Line>),
    /// With the stream's types. The first has no rows and gives the schema.
    Records(RecordBatch),
}

/// A line that is not blank.
pub(crate) struct Line {
    pub number: u64,
    /// `None` if it is not a JSON object.
    pub object: Option<Object>,
}

/// Sends the output on until it ends. The error says what the program did wrong.
pub(crate) async fn read(output: impl AsyncRead + Unpin, format: Format, chunks: Sender<Chunk>) -> Result<(), String> {
    let output = BufReader::with_capacity(READ_SIZE, output);
    match format {
        Format::Jsonl => read_lines(output, chunks).await,
        Format::Arrow => read_records(output, chunks).await,
    }
}

fn unreadable(error: std::io::Error) -> String {
    format!("cannot be read from: {error}")
}

async fn read_lines(mut output: BufReader<impl AsyncRead + Unpin>, chunks: Sender<Chunk>) -> Result<(), String> {
    let (mut bytes, mut lines) = (Vec::new(), Vec::new());
    for number in 1.. {
        bytes.clear();
        let length =
            (&mut output).take(LONGEST_LINE as u64 + 1).read_until(b'\n', &mut bytes).await.map_err(unreadable)?;
        if length > LONGEST_LINE {
            return Err(format!("wrote a line of more than {} MiB", LONGEST_LINE >> 20));
        }
        let text = bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes).trim_ascii();
        if !text.is_empty() {
            lines.push(Line { number, object: serde_json::from_slice(text).ok() });
        }
        let is_due = lines.len() >= MOST_LINES || !output.buffer().contains(&b'\n');
        let is_unwanted =
            is_due && !lines.is_empty() && chunks.send(Chunk::Lines(std::mem::take(&mut lines))).await.is_err();
        if length == 0 || is_unwanted {
            break;
        }
    }
    Ok(())
}

async fn read_records(mut output: BufReader<impl AsyncRead + Unpin>, chunks: Sender<Chunk>) -> Result<(), String> {
    // Arrow's own message may quote a value.
    let damaged = || "wrote something that is not a whole, uncompressed Arrow IPC stream".to_owned();
    let (mut decoder, mut has_schema, mut pending) = (StreamDecoder::new(), false, 0);
    loop {
        let mut bytes = Buffer::from(output.fill_buf().await.map_err(unreadable)?);
        output.consume(bytes.len());
        if bytes.is_empty() {
            return decoder.finish().map_err(|_| damaged());
        }
        if !has_schema && pending == 0 && bytes[0] != 0xff {
            return Err(damaged());
        }
        pending += bytes.len();
        if pending > LARGEST_MESSAGE {
            return Err(format!("wrote a batch of more than {} MiB", LARGEST_MESSAGE >> 20));
        }
        while !bytes.is_empty() {
            let records = decoder.decode(&mut bytes).map_err(|_| damaged())?;
            let heading = decoder.schema().filter(|_| !has_schema).map(RecordBatch::new_empty);
            for records in heading.into_iter().chain(records) {
                (has_schema, pending) = (true, 0);
                let records =
                    normalize_batch(&records).map_err(|error| format!("wrote rows that cannot be used: {error}"))?;
                if chunks.send(Chunk::Records(records)).await.is_err() {
                    return Ok(());
                }
            }
        }
    }
}
