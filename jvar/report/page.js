for (const box of document.querySelectorAll(".table input")) {
  box.addEventListener("input", () => {
    const wanted = box.value.toLowerCase();
    for (const row of box.parentElement.querySelectorAll("tbody tr")) {
      row.hidden = !`${row.cells[0].textContent} ${row.cells[0].title}`.toLowerCase().includes(wanted);
    }
  });
}
