//! Speedup by size of the SSD, by policy and by size of extent.

use tierlens_analysis::simulate::{Contender, FastPoint, Simulation, Verdict};

use crate::widgets::{Axis, Bars, Colour, Figure, Plot, Section, Table, Unit, percent};

pub fn section(simulation: &Simulation) -> Section {
    let mut section = Section::new("sizing", "Sizing", "What each size of SSD would gain");
    section.figures([curve(simulation)]);
    section.paragraph(
        "Where a curve flattens, more SSD buys little. Hindsight is the best fixed placement, \
         chosen knowing the whole trace: a yardstick that no real system can follow.",
    );
    section.figures([policies(simulation)].into_iter().chain(extents(simulation)));
    let heads = ["Tiering", "Block cache", "Hindsight"];
    let mut sizes = Table::new("Speedup by size of SSD", &["SSD"], &heads);
    for FastPoint { fast_size, tierlens, block_cache, hindsight } in &simulation.fast_sizes {
        let speedups = [tierlens, block_cache, hindsight].map(|speedup| format!("{speedup:.2}×"));
        sizes.row([fast_size.to_string()].into_iter().chain(speedups));
    }
    section.table(sizes);
    section
}

fn curve(simulation: &Simulation) -> Figure {
    let speedup = |contender| simulation.policies[contender as usize].speedup;
    let chosen = FastPoint {
        fast_size: simulation.fast_size,
        tierlens: speedup(Contender::Tierlens),
        block_cache: speedup(Contender::BlockCache),
        hindsight: speedup(Contender::Hindsight),
    };
    let mut points = [&simulation.fast_sizes[..], &[chosen]].concat();
    points.sort_by_key(|point| point.fast_size);
    let size = |point: &FastPoint| point.fast_size.0 as f64;
    let line = |speedup: fn(&FastPoint) -> f64| -> Vec<_> {
        points.iter().map(|point| (size(point), speedup(point))).collect()
    };
    let (least, most) = (size(&points[0]), size(&points[points.len() - 1]));
    let x = Axis::log("Size of the SSD (logarithmic)", Unit::Bytes, least, most);
    let speedups = points.iter().flat_map(|p| [p.tierlens, p.block_cache, p.hindsight]);
    let y = Axis::covering("Speedup over the hard disk alone", Unit::Times, speedups);
    let cache = simulation.advice.verdict == Verdict::Cache;
    let gain = if cache { chosen.block_cache } else { chosen.tierlens };
    Plot::new(x, y)
        .line("Tiering", Colour::BLUE, &line(|point| point.tierlens))
        .line("Block cache", Colour::ORANGE, &line(|point| point.block_cache))
        .line("Hindsight", Colour::GREY, &line(|point| point.hindsight))
        .mark(&format!("{}: {gain:.1}×", chosen.fast_size), (size(&chosen), gain))
        .figure("Sizing curve")
}

fn policies(simulation: &Simulation) -> Figure {
    let mut bars = Bars::default();
    let mut scores = simulation.policies.clone();
    scores.sort_by(|a, b| b.speedup.total_cmp(&a.speedup));
    for score in scores {
        let (name, colour) = match score.name {
            Contender::Tierlens => ("Tiering by tierlens", Colour::BLUE),
            Contender::WriteThrough => ("Write-through by tierlens", Colour::BLUE),
            Contender::BlockCache => ("Block cache", Colour::ORANGE),
            Contender::Frequency => ("Tiering by frequency", Colour::GREY),
            Contender::ExtentLru => ("Cache of extents", Colour::GREY),
            Contender::Hindsight => ("Hindsight", Colour::GREY),
            Contender::SlowOnly => ("Hard disk alone", Colour::GREY),
        };
        let figure = format!("{:.2}× ({})", score.speedup, percent(score.fast_share));
        bars.bar(name, colour, score.speedup, figure);
    }
    bars.figure(&format!("Speedup with {} (and requests on SSD)", simulation.fast_size))
}

fn extents(simulation: &Simulation) -> Option<Figure> {
    let mut bars = Bars::default();
    for point in &simulation.extent_sizes {
        let advised = simulation.advice.extent_size == Some(point.extent_size);
        let (remark, colour) =
            if advised { (", advised", Colour::BLUE) } else { ("", Colour::GREY) };
        let figure = format!("{:.2}× ({})", point.speedup, point.moved_bytes);
        bars.bar(&format!("{}{remark}", point.extent_size), colour, point.speedup, figure);
    }
    let title = "Speedup by size of extent (and data moved)";
    (simulation.extent_sizes.len() > 1).then(|| bars.figure(title))
}
