//! The engine of the page: fsvet's public API, behind requests in JSON. `page/worker.js` makes them.
//!
//! An instance serves one [`Job`], and then answers questions about its result.

mod boundary;
mod inputs;
mod job;
mod rescued;
mod zip;

use serde::Deserialize;
use serde_json::json;

use job::{Job, Outcome};
use rescued::Rescued;

/// Why a request has no answer, in words for the user.
type Failure = Box<dyn std::error::Error>;

#[derive(Deserialize)]
#[serde(tag = "ask", rename_all = "camelCase")]
enum Request {
    Open { job: Box<Job> },
    Read { entry: usize, most: usize },
    Search { text: String },
    Zip { report: String },
    Repair,
    Repaired,
    Inspect,
}

#[derive(Default)]
struct Engine {
    /// What the worker has handed in: the files of the job, and last the request.
    buffers: Vec<Vec<u8>>,
    rescued: Option<Rescued>,
}

impl Engine {
    fn answer(&mut self) -> Result<Vec<u8>, Failure> {
        let request = serde_json::from_slice(&self.buffers.pop().unwrap_or_default())?;
        let json = match (request, &mut self.rescued) {
            (Request::Open { job }, rescued) => match job.run(&mut self.buffers) {
                Ok(Outcome::Rescued(found)) => rescued.insert(*found).describe(),
                Ok(Outcome::Choice(candidates)) => json!({ "candidates": candidates }),
                Err(failure) => job::explain(&*failure),
            },
            (_, None) => return Err("no image is open".into()),
            (Request::Read { entry, most }, Some(it)) => return Ok(it.read(entry, most)?.to_vec()),
            (Request::Search { text }, Some(it)) => json!(it.search(&text)),
            (Request::Zip { report }, Some(it)) => return zip::of_salvage(&it.salvage, &report),
            (Request::Repair, Some(it)) => it.repair()?,
            (Request::Repaired, Some(it)) => return Ok(it.repaired.clone()),
            (Request::Inspect, Some(it)) => return Ok(it.rescue.inspect(&it.name)?.into_bytes()),
        };
        Ok(serde_json::to_vec(&json)?)
    }
}
