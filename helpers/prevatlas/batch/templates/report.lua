-- Pandoc filter: the report's HTML classes become the Typst functions of report.typ,
-- and tables are reshaped so that none can run off the page.

local BLOCKS = { ["page-one"] = true, ["key-figure"] = true, ["fill-figure"] = true,
  kicker = true, who = true, findings = true,
  cautions = true, trust = true, note = true, ["new-page"] = true, ["simulated-page"] = true }
local MAX_COLUMNS = 9
local LONGEST_WORD = 28

local function raw(text) return pandoc.RawBlock("typst", text) end

-- Every word is written as a Typst string, so that no character of a user's text can be markup.
local function literal(word)
  local parts, length = {}, utf8.len(word.text) or 0
  for _, code in utf8.codes(word.text) do
    local character = utf8.char(code)
    table.insert(parts, (character == '"' or character == "\\") and "\\" .. character or character)
    if length > LONGEST_WORD and #parts % 7 == 0 then table.insert(parts, "\u{200B}") end
  end
  if length <= LONGEST_WORD and word.text:match("^%a+$") then return nil end
  return pandoc.RawInline("typst", '#"' .. table.concat(parts) .. '";')
end

local function div(element)
  local class = element.classes[1]
  if class == "mark" or class == "banner" then return {} end
  if BLOCKS[class] then return pandoc.List { raw("#" .. class .. "[") } .. element.content .. { raw("]") } end
  return element.content
end

-- Most cells hold nothing but words, and pandoc's writer takes a millisecond to start.
local function plain_words(blocks)
  if #blocks ~= 1 or blocks[1].t ~= "Plain" then return nil end
  local words = {}
  for _, inline in ipairs(blocks[1].content) do
    if inline.t == "Space" then
      table.insert(words, " ")
    elseif inline.t == "Str" or (inline.t == "RawInline" and inline.format == "typst") then
      table.insert(words, inline.text)
    else
      return nil
    end
  end
  return table.concat(words)
end

local function markup(blocks)
  if #blocks == 0 then return "" end
  return plain_words(blocks) or (pandoc.write(pandoc.Pandoc(blocks), "typst", { wrap_text = "none" }):gsub("%s+$", ""))
end

-- Cells as Typst content. A cell that spans the whole row is a subheading.
local function cells(rows, wanted, width)
  local out = {}
  for _, row in ipairs(rows) do
    if #row.cells == 1 and width > 1 then
      table.insert(out, ("subheading(%d)[%s]"):format(#wanted, markup(row.cells[1].contents)))
    else
      local by_column, column = {}, 1
      for _, cell in ipairs(row.cells) do by_column[column] = cell; column = column + cell.col_span end
      for _, k in ipairs(wanted) do
        table.insert(out, "[" .. (by_column[k] and markup(by_column[k].contents) or "") .. "]")
      end
    end
  end
  return "(" .. table.concat(out, ", ") .. (#out > 0 and ",)" or ")")
end

-- A wide table is printed in parts, each with the first column.
local function data_table(element)
  local width, body, blocks = #element.colspecs, pandoc.List(), {}
  for _, part in ipairs(element.bodies) do body:extend(part.head); body:extend(part.body) end
  local heads = element.head.rows[1] and element.head.rows[1].cells or {}
  local parts = math.max(1, math.ceil((width - 1) / (MAX_COLUMNS - 1)))
  local each = math.ceil((width - 1) / parts)
  for part = 1, parts do
    local wanted, sides = { 1 }, { "left" }
    for k = 2 + (part - 1) * each, math.min(width, 1 + part * each) do
      table.insert(wanted, k)
      table.insert(sides, (heads[k] and heads[k].alignment or element.colspecs[k][1]) == "AlignRight" and "right" or "left")
    end
    table.insert(blocks, raw(("#data-table([%s], %s, (%s,), %s, %s)"):format(markup(element.caption.long),
      tostring(part > 1), table.concat(sides, ", "), cells(element.head.rows, wanted, width), cells(body, wanted, width))))
  end
  return blocks
end

local function image(element) return pandoc.RawInline("typst", ('#image("%s", width: 100%%)'):format(element.src)) end

return { { Str = literal, Image = image }, { Table = data_table }, { Div = div } }
