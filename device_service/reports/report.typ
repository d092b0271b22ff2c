// Lays out the blocks of blocks.py. All content arrives as JSON strings, which are never evaluated.
#let data = json(bytes(sys.inputs.data))
#let ink = rgb("#1c2733")
#let muted = rgb("#5b6773")
#let rule = rgb("#dde2e7")
#let brand = rgb("#0b6e75")
#let tones = (pass: rgb("#1b7340"), refer: rgb("#a84a00"), incomplete: rgb("#4d5966"), info: brand)
#let paint(colour) = if colour != none { rgb(colour) }
#let small(body) = text(size: 7.2pt, fill: muted, body)
#let mm(point) = (point.at(0) * 1mm, point.at(1) * 1mm)

#set document(title: data.title)
#set text(font: ("Noto Sans", "DejaVu Sans"), size: 8.6pt, top-edge: 0.72em, fill: ink, lang: data.language)
#set par(leading: 0.55em)
#set block(spacing: 2.8mm)
// A very long word, such as a web address in a note, would run off the page.
#show regex("\\S{48,}"): it => it.text.clusters().map(box).join()
#show heading: it => block(above: if it.level == 1 { 8mm } else { 4.5mm }, below: if it.level == 1 { 3.5mm } else { 2.2mm }, sticky: true, text(
  size: if it.level == 1 { 13pt } else { 9.6pt }, fill: if it.level == 1 { ink } else { brand }, it.body,
))
#set page(
  paper: data.paper,
  margin: (x: if data.paper == "a4" { 16mm } else { 18.95mm }, top: 21mm, bottom: 16mm),
  header-ascent: 4mm,
  header: {
    grid(
      columns: (auto, auto, 1fr, auto), align: horizon, column-gutter: 2mm,
      curve(
        stroke: (paint: brand, thickness: 1.3pt, cap: "round", join: "round"),
        curve.move((0mm, 3mm)),
        curve.cubic((1.5mm, 3mm), (1.2mm, 1.6mm), (2.2mm, 2.6mm)),
        curve.cubic((3.2mm, 3.6mm), (3.6mm, 0mm), (4.6mm, 0mm)),
        curve.cubic((5.6mm, 0mm), (5.4mm, 5.6mm), (8mm, 3mm)),
      ),
      text(size: 11pt, weight: "bold", fill: brand, "Wavefive"),
      align(right, small(data.site)),
      if data.simulated != none {
        box(fill: rgb("#6d28a8"), inset: (x: 2.5mm, y: 1.5mm), radius: 1mm,
          text(fill: white, weight: "bold", size: 8pt, data.simulated))
      },
    )
    v(-1mm)
    line(length: 100%, stroke: 0.8pt + brand)
  },
  footer: context grid(
    columns: (1fr, auto), column-gutter: 4mm,
    small(data.footer), small(counter(page).display("1 / 1", both: true)),
  ),
)

#let shape(s) = if s.kind == "path" {
  place(curve(
    stroke: (paint: rgb(s.stroke), thickness: s.weight * 1pt, join: "round",
      dash: if s.dashed { (2.2pt, 1.6pt) }),
    curve.move(mm(s.points.first())), ..s.points.slice(1).map(p => curve.line(mm(p))),
  ))
} else if s.kind == "polygon" {
  place(polygon(fill: paint(s.fill), stroke: if s.stroke != none { 0.8pt + rgb(s.stroke) },
    ..s.points.map(mm)))
} else if s.kind == "circle" {
  place(dx: (s.x - s.radius) * 1mm, dy: (s.y - s.radius) * 1mm, circle(radius: s.radius * 1mm,
    fill: paint(s.fill), stroke: if s.stroke != none { 1pt + rgb(s.stroke) }))
} else {
  let share = (left: 0, center: 0.5, right: 1).at(s.anchor)
  let words = text(size: s.size * 1pt, fill: rgb(s.colour),
    weight: if s.bold { "bold" } else { "regular" }, s.text)
  place(dx: s.x * 1mm, dy: s.y * 1mm, rotate(s.turn * 1deg, origin: top + left, context {
    let size = measure(words)
    move(dx: -share * size.width, dy: -size.height / 2, box(width: size.width + 1pt, words))
  }))
}

#let swatch(key) = box(width: 4mm, height: 1.7mm, align(center + horizon, {
  let colour = rgb(key.colour)
  if key.style == "points" { circle(radius: 0.7mm, fill: colour) }
  else if key.style == "bars" { rect(width: 3mm, height: 1.7mm, fill: colour) }
  else if key.style == "band" { rect(width: 4mm, height: 1.7mm, fill: colour.transparentize(75%)) }
  else { line(length: 4mm, stroke: (paint: colour, thickness: 0.9pt,
    dash: if key.style == "dashed" { (2.2pt, 1.6pt) })) }
}))

#let chart(c) = block(breakable: false, width: c.drawing.width * 1mm, {
  set block(spacing: 1.3mm)
  block(text(weight: "bold", size: 8pt, c.title))
  block(width: 100%, height: c.drawing.height * 1mm, c.drawing.shapes.map(shape).join())
  if c.keys != () { block(c.keys.map(k => box(swatch(k) + h(1mm) + small(k.label))).join(h(3mm, weak: true) + " ")) }
  if c.caption != "" { block(above: 1.8mm, small(c.caption)) }
})

// Each outcome has its own outline and mark, so that it survives a black-and-white printer.
#let badge(tone) = box(width: 11mm, height: 11mm, {
  let colour = tones.at(tone)
  let mark(..points) = place(curve(
    stroke: (paint: white, thickness: 2.2pt, cap: "round", join: "round"),
    curve.move(mm(points.at(0))), ..points.pos().slice(1).map(p => curve.line(mm(p))),
  ))
  if tone == "pass" {
    place(circle(radius: 5.5mm, fill: colour)); mark((3, 5.7), (4.8, 7.5), (8.1, 3.7))
  } else if tone == "refer" {
    place(polygon(fill: colour, ..((5.5, 0), (11.4, 10.5), (-0.4, 10.5)).map(mm)))
    mark((5.5, 3.9), (5.5, 6.6)); mark((5.5, 8.6), (5.5, 8.65))
  } else {
    place(dx: 0.5mm, dy: 0.5mm, rect(width: 10mm, height: 10mm, radius: 1mm, fill: colour))
    mark((3.2, 5.5), (7.8, 5.5))
  }
})

#let listing(b) = block(above: 4mm, below: 4mm, breakable: b.rows.len() > 12, {
  block(sticky: true, below: 1.5mm, text(weight: "bold", size: 8pt, b.title))
  let count = b.columns.len()
  let cells(size, last) = text(size: size, table(
    columns: (auto,) * (count - 1) + (last,),
    inset: (x: if count > 7 { 1.4mm } else { 2.2mm }, y: 1.3mm),
    stroke: (_, y) => (bottom: if y == 0 { 0.6pt + muted } else { 0.3pt + rule }),
    fill: (_, y) => if y == 0 { rgb("#f2f5f7") },
    table.header(..b.columns.map(name => text(weight: "bold", name))),
    ..b.rows.flatten(),
  ))
  context if measure(cells(7.4pt, auto)).width < 178mm { cells(7.4pt, 1fr) } else { cells(6.6pt, auto) }
  if b.caption != "" { block(above: 1.8mm, small(b.caption)) }
})

#let draw = (
  heading: b => heading(level: b.level, b.text),
  paragraph: b => block(spacing: b.size * 1.3pt, text(size: b.size * 1pt,
    fill: if b.size < 8 { muted } else { ink }, b.text)),
  facts: b => block(breakable: false, grid(
    columns: (1fr,) * b.columns, column-gutter: 4mm, row-gutter: 2.6mm,
    ..b.pairs.map(((name, value)) => stack(spacing: 1.4mm, small(name), text(weight: "medium", value))),
  )),
  details: b => block(sticky: b.at("sticky", default: true), text(size: 7.6pt, grid(
    columns: (23mm, 1fr), column-gutter: 2mm, row-gutter: 1.8mm,
    ..b.pairs.map(((name, value)) => (text(fill: muted, name), value)).flatten(),
  ))),
  verdicts: b => block(above: 4mm, breakable: false, grid(
    columns: (1fr,) * b.cards.len(), column-gutter: 6mm, inset: 3mm,
    fill: (x, _) => tones.at(b.cards.at(x).tone).lighten(92%),
    ..b.cards.map(c => grid(
      columns: (11mm, 1fr), column-gutter: 3.5mm, inset: 0mm, fill: none, badge(c.tone),
      stack(spacing: 1.9mm, text(weight: "bold", c.label),
        ..(c.word, c.second_word).filter(word => word != "").map(word => text(
          size: if b.cards.all(c => c.second_word == "" and c.word.len() < 20) { 15pt } else { 11.5pt }, weight: "bold", fill: tones.at(c.tone), word)),
        ..if c.detail != "" { (text(size: 8pt, c.detail),) }),
    )),
  )),
  callout: b => block(
    width: 100%, inset: (x: 3mm, y: 2.3mm), fill: tones.at(b.tone).lighten(94%),
    stroke: (left: 2pt + tones.at(b.tone)),
    text(size: b.size * 1pt, stack(spacing: if b.size > 10 { 1em } else { 0.7em },
      text(weight: "bold", fill: tones.at(b.tone), b.title), ..b.lines.map(each =>
        if type(each) == str [#each] else [#text(weight: "bold", each.first() + ":") #each.last()]))),
  ),
  row: b => block(above: 5mm, below: 4mm, grid(
    columns: (1fr,) * b.parts.len(), column-gutter: 6mm,
    ..b.parts.map(part => if part.kind == "chart" { chart(part) } else { listing(part) }),
  )),
  table: listing,
)

#let fitted(body) = context {
  let room = page.height - 37mm
  let whole = block(width: 178mm, body)
  let fit = room / measure(whole).height
  // Below this the small print cannot be read, and a second page is the lesser evil.
  if fit >= 1 or fit < 0.78 { body } else {
    place(top + center, scale(fit * 99.5%, reflow: true, block(height: room / fit + 1pt, align(left, whole))))
    block(height: 1pt)
  }
}

#let drawn(parts) = for b in parts {
  if b.kind == "page" {
    pagebreak(weak: true); fitted(drawn(b.parts)); pagebreak(weak: true)
  } else { draw.at(b.kind)(b) }
}
#if data.one_page { fitted(drawn(data.blocks)) } else { drawn(data.blocks) }
