import { ChangeDetectionStrategy, Component } from '@angular/core';

@Component({
  selector: 'app-about',
  changeDetection: ChangeDetectionStrategy.OnPush,
  host: { class: 'card' },
  template: `
    <h2>About</h2>
    <p>Every card on the overview shares one socket. Nothing on this page uses it, so it closes after two seconds.</p>
    <p>Stop the server and start it again to see the retry banner, and the cards resume.</p>
  `,
})
export class About {}
