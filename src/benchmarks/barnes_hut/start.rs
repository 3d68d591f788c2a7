//! The bodies that a run starts from: generated, or read from a file.

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use itertools::iproduct;

use crate::affinity::{Team, share};
use crate::benchmarks::shared::inputs::{WhileInUse, announce};
use crate::data::{Body, Model};
use crate::distributed::Ranks;
use crate::formats;
use crate::harness::Request;

#[derive(Args)]
pub struct BodyOptions {
    /// The generated bodies: plummer, king (or king:W0), galaxies or uniform
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "plummer",
        conflicts_with = "bodies"
    )]
    model: Vec<Model>,

    /// Read the bodies from a table (m x y z vx vy vz), or a Tipsy or Gadget snapshot
    #[arg(long, value_name = "FILE")]
    bodies: Option<PathBuf>,

    /// The meaning of each column, as id,m,x,y,z,vx,vy,vz; `-` skips one
    #[arg(long, value_name = "NAMES", requires = "bodies", allow_hyphen_values = true)]
    columns: Option<String>,
}

/// The bodies that several cases start from.
pub struct Start {
    pub name: String,
    pub count: usize,
    source: Source,
}

enum Source {
    Model(Model, u64, WhileInUse<Vec<Body>>),
    File(Arc<Vec<Body>>),
}

impl Start {
    /// This rank's share of the bodies.
    pub fn bodies(&self, ranks: &Ranks, team: &Team) -> Result<Arc<Vec<Body>>> {
        let mine = share(self.count, ranks.count(), ranks.rank());
        match &self.source {
            Source::Model(model, seed, bodies) => bodies.get(|| {
                Ok(model
                    .generate_part(team, self.count, *seed, mine, |own| ranks.all_gather(own))?)
            }),
            Source::File(bodies) if ranks.count() == 1 => Ok(bodies.clone()),
            Source::File(bodies) => Ok(Arc::new(bodies[mine].to_vec())),
        }
    }
}

impl BodyOptions {
    pub fn starts<V>(
        &self,
        request: &Request<V>,
        default_size: usize,
        bytes_per_body: usize,
    ) -> Result<Vec<Start>> {
        if let Some(path) = &self.bodies {
            request.refuse_size("--bodies")?;
            let bodies =
                announce(formats::read_bodies_for(path, self.columns.as_deref(), bytes_per_body)?);
            return Ok(vec![Start {
                name: path.display().to_string(),
                count: bodies.len(),
                source: Source::File(Arc::new(bodies)),
            }]);
        }
        let start = |(&model, count): (&Model, _)| Start {
            name: model.to_string(),
            count,
            source: Source::Model(model, request.seed, WhileInUse::default()),
        };
        Ok(iproduct!(&self.model, request.sizes_or(default_size)).map(start).collect())
    }
}
