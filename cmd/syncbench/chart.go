package main

import (
	"fmt"
	"html"
)

// drawChart has a bar for each ratio. Each is scaled to its own target, so that one line marks them all.
func drawChart(ratios []ratio) []byte {
	const left, width, step, top = 520, 300, 26, 60
	furthest := 1.0
	for _, r := range ratios {
		furthest = max(furthest, r.value/r.target)
	}
	bottom, line := top+step*len(ratios), left+width/furthest
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13" fill="#222">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="12" y="24" font-weight="bold">Time as a multiple of the yardstick's. Each bar is scaled to its target, and shorter is better.</text>
<text x="%.0f" y="%d" text-anchor="middle">target</text>
`, left+width+150, bottom+8, line, top-12)
	for i, r := range ratios {
		y, bar, colour := top+step*i, r.value/r.target/furthest*width, "#2a7f62"
		if r.value > r.target {
			colour = "#c2571a"
		}
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, left-10, y+14, html.EscapeString(r.name))
		svg = fmt.Appendf(svg, `<rect x="%d" y="%d" width="%.0f" height="18" fill="%s"/>`, left, y, bar, colour)
		svg = fmt.Appendf(svg, `<text x="%.0f" y="%d">%s×, target %s×</text>`+"\n", max(left+bar, line)+8, y+14, figure(r.value), figure(r.target))
	}
	return fmt.Appendf(svg, `<rect x="%.0f" y="%d" width="2" height="%d"/>`+"\n</svg>\n", line, top-6, bottom-top+4)
}
