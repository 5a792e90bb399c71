//! Turning a site word into a return address, or into a file and a line.

use super::memory::{Bytes, bytes_at};
use super::{Read, Site, format};

const MOST_LOCATION_BYTES: usize = 64;
const MOST_PATH_BYTES: usize = 4096;

pub struct Sites {
    layout: format::Sites<u64>,
    parts: Option<LocationParts>,
}

/// Offsets in a `Location`, as the copy's compiler has laid it out.
#[derive(Clone, Copy)]
struct LocationParts {
    file: usize,
    file_bytes: usize,
    line: usize,
}

impl LocationParts {
    fn of_sample(layout: &format::Sites<u64>, memory: Read) -> Option<Self> {
        let size = layout.location_size;
        let sample = bytes_at(memory, layout.sample, size as u64, MOST_LOCATION_BYTES)?;
        let sample = Bytes(&sample);
        let word = |value| {
            (0..size)
                .step_by(8)
                .find(|&at| sample.u64(at) == Some(value))
        };
        let file = word(layout.sample_file)?;
        let file_bytes = word(layout.sample_file_bytes as u64)?;
        let line = (0..size).step_by(4).find(|&at| {
            ![file, file_bytes].contains(&(at / 8 * 8))
                && sample.u32(at) == Some(layout.sample_line as u32)
        })?;
        Some(Self {
            file,
            file_bytes,
            line,
        })
    }
}

impl Sites {
    pub fn new(layout: format::Sites<u64>, memory: Read) -> Self {
        let parts = LocationParts::of_sample(&layout, memory);
        Self { layout, parts }
    }

    pub fn get(&self, site: u64, memory: Read) -> Option<Site> {
        let layout = &self.layout;
        if site & layout.has_location as u64 == 0 {
            return (site != 0).then_some(Site::Return(site));
        }
        let address = if site & layout.has_offsets as u64 == 0 {
            site & !(layout.has_location as u64)
        } else {
            let steps = site & layout.location_mask as u64;
            (layout.anchor.wrapping_sub(layout.below_anchor as u64))
                .wrapping_add(steps.wrapping_mul(layout.location_alignment as u64))
        };
        let parts = self.parts?;
        let location = bytes_at(
            memory,
            address,
            layout.location_size as u64,
            MOST_LOCATION_BYTES,
        )?;
        let location = Bytes(&location);
        let (file, count) = (location.u64(parts.file)?, location.u64(parts.file_bytes)?);
        let file = bytes_at(memory, file, count, MOST_PATH_BYTES)?;
        Some(Site::Line {
            file: String::from_utf8_lossy(&file).into_owned(),
            line: location.u32(parts.line)?,
        })
    }
}
