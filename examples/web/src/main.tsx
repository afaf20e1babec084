import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { App } from './components/app.tsx';
import './style.css';

createRoot(document.getElementById('app') as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);

// Only a build has a service worker. Without one the app still works, but needs the network to open.
if (import.meta.env.PROD) navigator.serviceWorker?.register('/service-worker.js').catch(console.warn);
