// The PDF's design. The report's content, converted by pandoc, follows this file.
#let front = json(bytes(sys.inputs.front))
#let (ink, grey, navy, pale, hairline, alarm) = ("#1d2733", "#566270", "#0b4a75", "#eef3f7", "#d3dae1", "#b3341c").map(rgb)

#set document(title: front.title, date: none)
#set text(font: ("Source Sans Pro", "DejaVu Sans"), size: 10pt, fill: ink, lang: front.language, ligatures: false)
#set par(leading: 0.55em, spacing: 0.95em)
#set smartquote(enabled: false)
#set page(
  paper: "a4",
  margin: (x: 1.75cm, top: 1.9cm, bottom: 1.8cm),
  header: context {
    // A brief can hold real and simulated pages: each takes the mark of the last section that began.
    let begun = query(<section>).filter(section => section.location().page() <= here().page())
    let marks = if front.marks.len() == 0 and begun.len() > 0 and begun.last().value { (front.words.simulated,) } else { front.marks }
    if marks.len() > 0 {
      block(width: 100%, fill: alarm, inset: 4pt, align(center, text(8.5pt, white, weight: "bold", marks.join("   |   "))))
    } else { line(length: 100%, stroke: 3pt + navy) }
  },
  footer: context text(8pt, grey, grid(
    columns: (1fr, auto), column-gutter: 1em,
    [#front.title · prevatlas #sys.inputs.version], 
    front.words.page.replace("{page}", str(here().page())).replace("{pages}", str(counter(page).final().first())),
  )),
)
#show heading: set text(fill: navy)
#show heading.where(level: 1): it => block(above: 7pt, below: 8pt, text(18pt, it.body))
#show heading.where(level: 2): it => block(above: 18pt, below: 9pt, width: 100%, sticky: true, inset: (bottom: 5pt), stroke: (bottom: 1pt + navy), text(15pt, it.body))
#show heading.where(level: 3): it => block(above: 14pt, below: 7pt, sticky: true, text(11.5pt, it.body))
#show heading.where(level: 4): it => block(above: 0pt, below: 7pt, sticky: true, text(10.5pt, it.body))
#show figure: set block(above: 11pt, below: 13pt)
#show figure.caption: it => align(left, text(9pt, grey, {
  if it.numbering != none { strong[#front.words.figure #context it.counter.display(). ] }
  it.body
}))
#set list(spacing: 0.7em)
#set enum(spacing: 0.8em)

#let horizontalrule = line(length: 100%, stroke: hairline)
#let page-one(body) = { body; pagebreak(weak: true) }
#let new-page(body, simulated: false) = { pagebreak(weak: true); block(sticky: true, spacing: 0pt)[#metadata(simulated) <section>]; body }
#let simulated-page = new-page.with(simulated: true)
#let kicker(body) = text(8.5pt, grey, weight: "bold", tracking: 0.6pt, upper(body))
#let who(body) = block(above: 0pt, below: 10pt, text(12pt, grey, body))
#let findings(body) = block(width: 100%, fill: pale, stroke: (left: 3pt + navy), inset: 10pt, text(10.5pt, body))
#let key-figure(body) = { set figure(numbering: none); body }
// It takes the room that the rest of its page leaves.
#let fill-figure(body) = block(height: 1fr, width: 100%, above: 11pt, below: 11pt, {
  set figure(numbering: none)
  show figure: set block(above: 0pt, below: 0pt)
  show figure: it => layout(space => {
    let room = space.height - measure(it.caption, width: space.width).height - 8pt
    let natural = measure(block(width: space.width, it.body)).height
    align(center, block(width: space.width * calc.clamp(room / natural, 0.05, 1), it.body))
    block(above: 6pt, width: 100%, it.caption)
  })
  body
})
#let trust(body) = block(width: 100%, stroke: (top: 1pt + hairline), inset: (top: 7pt), text(9pt, body))
#let cautions(body) = grid(columns: (1fr, 1fr), column-gutter: 16pt, ..body.children.filter(child => child.func() == block))
#let note(body) = block(above: 6pt, below: 12pt, text(8.5pt, grey, body))
#let subheading(span, body) = table.header(level: 2, table.cell(colspan: span, align: left, inset: (x: 4pt, top: 6pt, bottom: 3pt), body))

// Columns share the page by their natural widths. Type shrinks a little before text wraps.
// A short table stays on one page; a long one repeats its header.
#let data-table(caption, continued, sides, head, body) = layout(space => {
  let n = sides.len()
  let plain = body.filter(cell => cell.func() != table.header)
  let natural(cell) = measure(text(8.8pt, cell)).width + 9pt
  // Text that follows a column of figures would touch them.
  let gap(k) = if k > 0 and sides.at(k) == left and sides.at(k - 1) == right { 16pt } else { 0pt }
  let widths = range(n).map(k => gap(k) + calc.min(space.width * 0.5, calc.max(
    if head.len() > k { calc.min(natural(strong(head.at(k))), 48pt) } else { 0pt },
    ..plain.chunks(n).map(row => natural(row.at(k))),
  )))
  let size = 8.8pt * calc.clamp(space.width / widths.sum(), 0.75, 1)
  let spare = calc.max(0pt, space.width - widths.sum()) / n
  block(above: 12pt, below: 12pt, breakable: plain.len() / n > 14, {
    if caption != [] {
      if not continued { counter("table").step() }
      block(sticky: true, below: 6pt, text(9.5pt)[#text(navy, strong[#front.words.table #context counter("table").display()#if continued [, continued].]) #caption])
    }
    set text(size, number-width: "tabular")
    table(
      columns: widths.map(width => (width + spare) / 1pt * 1fr),
      align: (x, y) => sides.at(x) + if y == 0 { bottom } else { top },
      inset: (x, _) => (left: 4pt + gap(x), right: 4pt, y: 3.2pt),
      fill: (_, y) => if y == 0 and head.len() > 0 { pale },
      stroke: (_, y) => (bottom: if y == 0 { 0.7pt + navy } else { 0.4pt + hairline }),
      table.header(..head.map(strong)),
      ..body,
    )
  })
})

